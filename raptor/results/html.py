"""Fills the HTML templates. Everything put into one is escaped, so users' text stays text."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, Any

from raptor.text import printable

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: Any) -> str:
    """The template of this file name, filled."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("raptor.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # A macro's result is markup, a subclass of str, and must stay so.
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
