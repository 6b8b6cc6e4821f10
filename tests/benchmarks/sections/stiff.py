"""Published stiff models: the `ode` gradient beside AMICI, and `lna` on a BioModel."""

from tests.benchmarks.sections.derivatives import COLUMNS, gradient_row
from tests.benchmarks.sections.whole_process import BOEHM
from tests.benchmarks.session import row
from tests.benchmarks.tables import error, heading, megabytes, seconds, table


def beside_amici(session):
    heading(
        "The `ode` gradient on the Boehm problem",
        "AMICI has its default tolerances, and its set-up is the build of its C++ model. Errors are against "
        "the `casadi` backend.",
    )
    if (file := session.outside(BOEHM)) is None:
        return
    ours = session.measure("stiff.petab", file=file, budget=session.budget)
    rows = [gradient_row(["raptor"], ours, ours, ours and ours.reference)]
    if ours:
        peer = session.measure(
            "amici_petab.gradient", 240, file=file, point=ours.point, budget=session.budget
        )
        rows.append(gradient_row(["AMICI"], peer, ours, ours.reference))
    table(["Route", *COLUMNS], rows)


def biomodel(session):
    heading(
        "`lna` on a stiff BioModel",
        "Ten parameters, and 20 simulated samples of 4 species. The error is against the `casadi` backend.",
    )
    if (file := session.outside("biomodels/BIOMD0000000061.xml")) is None:
        return
    ours = session.measure("stiff.biomodel", file=file, end=2, system_size=1e6, budget=session.budget)

    def cells(it):
        times = map(seconds, (it.set_up, it.value, it.seconds))
        return [it.species, "yes" if it.implicit else "no", *times, error(it.error), megabytes(it.memory)]

    columns = [
        "Model",
        "Species",
        "Implicit steps",
        "Set-up",
        "Value",
        "With gradient",
        "Error",
        "Peak memory",
    ]
    table(columns, [row(["BIOMD0000000061, glycolysis (Hynne 2001)"], ours, cells)])
