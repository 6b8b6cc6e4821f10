"""The `raptor` command."""

from __future__ import annotations

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command and exit."""
    from raptor.cli.application import run

    run(arguments)
