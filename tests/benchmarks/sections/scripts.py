"""Sections that have a script of their own."""

from tests.benchmarks.tables import heading


def twin(session):
    heading("The fed-batch twin", "The ready problem `fed-batch`.")
    done, absent = session.python("twin", ["-m", "tests.benchmarks.twin"], 180)
    lines = [f"  {line.strip()}" if line.startswith(" ") else f"- {line}" for line in done.out.splitlines()]
    print("", *lines, *([] if absent is None else ["", f"The script was cut short ({absent})."]), sep="\n")
