"""How a Fit shows itself in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

from raptor.display import Section, cell
from raptor.results import wording

if TYPE_CHECKING:
    from raptor.results.record import Record


def fit_html(record: Record) -> str:
    """The verdict, findings and estimates of a fit."""
    estimates = Section(wording.run_line(record), *wording.summary_cells(record))
    return cell(record.diagnostics.verdict, [estimates], wording.finding_lines(record.diagnostics.findings))
