"""A model or a problem as a few small tables of text, for notebooks and the report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from raptor.model.formula import ONE, ZERO, Formula
from raptor.model.printer import to_text
from raptor.results.wording import counted

if TYPE_CHECKING:
    from raptor.model.network import Model, Reaction
    from raptor.problem.parts import Batch, Estimated
    from raptor.problem.problem import Problem


@dataclass(frozen=True)
class Section:
    """One table."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def model_line(model: Model) -> str:
    """The model in one line."""
    sizes = [
        counted(len(model.species), "species", "species"),
        counted(len(model.reactions), "reaction"),
        counted(len(model.parameters), "parameter"),
    ]
    extras = {"rule": len(model.assignment_rules) + len(model.rate_rules), "event": len(model.events)}
    sizes += [counted(count, name) for name, count in extras.items() if count]
    return f"Model {model.id}: {', '.join(sizes)}"


def problem_line(problem: Problem) -> str:
    """The problem in one line."""
    measurements = sum(len(batch.measurements) for batch in problem.batches)
    return (
        f"Problem on {problem.model.id}: {counted(len(problem.prior.names), 'parameter')} to estimate from "
        f"{counted(measurements, 'measurement')} in {counted(len(problem.batches), 'batch', 'batches')}; "
        f"likelihood {problem.likelihood}, system size {to_text(problem.system_size)}"
    )


def model_sections(model: Model) -> list[Section]:
    """The model's tables, without the empty ones."""
    rules = [(name, to_text(formula)) for name, formula in model.assignment_rules.items()]
    rules += [(f"d {name} / dt", to_text(formula)) for name, formula in model.rate_rules.items()]
    species = [
        (
            each.id,
            each.compartment,
            _text(each.initial),
            "amount" if each.initial_is_amount else "concentration",
        )
        for each in model.species
    ]
    values = [(each.id, _text(each.value)) for each in model.parameters]
    values += [(each.id, _text(each.size)) for each in model.compartments]
    sections = [
        Section(
            "Reactions",
            ("id", "reaction", "rate"),
            [(each.id, _equation(each), to_text(each.rate)) for each in model.reactions],
        ),
        Section("Species", ("id", "compartment", "initial", "given as"), species),
        Section("Parameters and compartments", ("id", "value"), values),
        Section("Rules", ("for", "formula"), rules),
        Section(
            "Events",
            ("id", "when", "sets"),
            [(each.id, to_text(each.trigger), _assignments(each.assignments)) for each in model.events],
        ),
    ]
    return [section for section in sections if section.rows]


def problem_sections(problem: Problem) -> list[Section]:
    """The problem's tables, without the model's and without the empty ones."""
    counts = Counter(measured.observable for batch in problem.batches for measured in batch.measurements)
    observables = [
        (name, to_text(each.formula), to_text(each.sd), each.scale, f"{counts[name]:,}")
        for name, each in problem.observables.items()
    ]
    noise = [(name, to_text(formula)) for name, formula in problem.process_noise.items()]
    sections = [
        Section("Priors", ("parameter", "prior"), [(each.name, _prior(each)) for each in problem.estimated]),
        Section("Observables", ("name", "formula", "sd", "scale", "values"), observables),
        Section("Process noise", ("on", "sd per root of time"), noise),
        Section("Batches", ("name", "values", "times", "set-up"), [_batch(each) for each in problem.batches]),
    ]
    return [section for section in sections if section.rows]


def _text(formula: Formula | None) -> str:
    return "-" if formula is None else to_text(formula)


def _assignments(formulas: Mapping[str, Formula]) -> str:
    return "; ".join(f"{name} = {to_text(formula)}" for name, formula in formulas.items())


def _equation(reaction: Reaction) -> str:
    left, right = (
        " + ".join(name if count == ONE else f"{to_text(count)} {name}" for name, count in side.items())
        for side in (reaction.reactants, reaction.products)
    )
    return f"{left} {'<->' if reaction.reversible else '->'} {right}".strip()


def _prior(estimated: Estimated) -> str:
    arguments = [
        f"{each.value:.6g}" if each.op == "number" else to_text(each) for each in estimated.arguments
    ]
    parts = [f"{estimated.family}({', '.join(arguments)})"]
    bounds = {"at least": estimated.lower, "at most": estimated.upper}
    parts += [f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound)]
    return ", ".join([*parts, "for each batch"] if estimated.per_batch else parts)


def _batch(batch: Batch) -> tuple[str, ...]:
    times = [measured.time for measured in batch.measurements]
    set_up = [_assignments(batch.parameters)]
    for name, initial in batch.initial.items():
        mean = "the model's value" if initial.mean is None else to_text(initial.mean)
        set_up.append(
            f"{name} starts at {mean}" + ("" if initial.sd == ZERO else f" ± {to_text(initial.sd)}")
        )
    set_up += [f"{name} follows a table" for name in batch.inputs]
    if batch.actions:
        set_up.append(counted(len(batch.actions), "action"))
    span = f"{min(times):g} to {max(times):g}" if times else "-"
    return batch.name, f"{len(times):,}", span, "; ".join(filter(None, set_up))
