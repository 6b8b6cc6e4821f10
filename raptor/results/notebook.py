"""How a Model, a Problem and a Fit show themselves at a prompt and in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from raptor.results import outline, wording
from raptor.results.html import render
from raptor.text import printable

if TYPE_CHECKING:
    from raptor.model.network import Model
    from raptor.problem.problem import Problem
    from raptor.results.record import Record


def model_text(model: Model) -> str:
    """The `repr` of a model."""
    return printable(f"<{outline.model_line(model)}>")


def problem_text(problem: Problem) -> str:
    """The `repr` of a problem."""
    return printable(f"<{outline.problem_line(problem)}>")


def model_html(model: Model) -> str:
    """The reactions, species, parameters, rules and events of a model."""
    sections = outline.model_sections(model)
    return render("cell.html", title=outline.model_line(model), sections=sections, remarks=())


def problem_html(problem: Problem) -> str:
    """The priors, observables and batches of a problem."""
    sections = outline.problem_sections(problem)
    return render("cell.html", title=outline.problem_line(problem), sections=sections, remarks=problem.notes)


def fit_html(record: Record) -> str:
    """The verdict, findings and estimates of a fit."""
    return render(
        "cell.html",
        title=record.diagnostics.verdict,
        sections=[outline.Section(wording.run_line(record), *wording.summary_cells(record))],
        remarks=wording.finding_lines(record.diagnostics.findings),
    )
