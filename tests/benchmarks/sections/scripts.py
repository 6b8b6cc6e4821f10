"""Sections that have a script of their own."""

from tests.benchmarks.tables import heading, ratio


def _run(session, script, *arguments, limit):
    """The lines that the script printed, and why it did not finish, or None."""
    done, absent = session.python(script, ["-m", f"tests.benchmarks.{script}", *arguments], limit)
    return done.out.splitlines(), absent


def _show(lines, absent):
    print("", *lines, *([] if absent is None else ["", f"The script was cut short ({absent})."]), sep="\n")


def _table_of(lines):
    return [line for line in lines if line.startswith("|")]


def exact_simulation(session):
    heading("Exact simulation", "Seconds for the same long paths by `ssa` and by rebop.")
    lines, absent = _run(session, "simulation", "ssa", "--repeats", 1 if session.quick else 2, limit=180)
    _show(_table_of(lines), absent)

    def least(column):
        names, _, *rows = ([cell.strip() for cell in line.split("|")] for line in _table_of(lines))
        return min(float(cells[names.index(column)].removesuffix("x")) for cells in rows)

    for cores in ("one core", "all cores"):
        session.target(
            *(f"Exact simulation against rebop: the worst network, {cores}", 1, 2, ratio),
            [] if absent is None else [absent],
            lambda cores=cores: least(f"Ratio, {cores}"),
            at_least=True,
        )


def paper_abc(session):
    heading("ABC-SMC with the paper's settings", "Seconds on the enzyme problem, with H sampling intervals.")
    budget = ["--budget", 10_000] if session.quick else []
    lines, absent = _run(session, "simulation", "abc", *budget, limit=120)
    _show(_table_of(lines), absent)


def twin(session):
    heading("The fed-batch twin", "The ready problem `fed-batch`.")
    lines, absent = _run(session, "twin", limit=180)
    _show([f"  {line.strip()}" if line.startswith(" ") else f"- {line}" for line in lines], absent)
