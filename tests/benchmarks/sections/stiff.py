"""Published stiff models: the `ode` gradient beside AMICI, and `lna` on a BioModel."""

from types import SimpleNamespace

from tests.benchmarks.sections.derivatives import COLUMNS, gradient_row
from tests.benchmarks.sections.whole_process import BOEHM
from tests.benchmarks.session import row
from tests.benchmarks.tables import error, heading, megabytes, seconds, table

_AMICI_TOLERANCES = {"default tolerances": None, "1e-8": 1e-8, "1e-6": 1e-6}


def _amici_row(label, peer, ours, truths):
    if peer:
        figures = {"seconds": getattr(peer, label), "set_up": peer.set_up, "memory": peer.memory}
        peer = SimpleNamespace(**figures, **peer.settings[label])
    return gradient_row([f"AMICI, {label}"], peer, ours, truths)


def beside_amici(session):
    heading(
        "The `ode` gradient on the Boehm problem",
        "AMICI has the faster of its two modes, and reports only the likelihood and its gradient. Its set-up "
        "is the build of its C++ model on all cores, and its peak memory leaves out the compiler's. Errors "
        "are against the `casadi` backend.",
    )
    if (file := session.outside(BOEHM)) is None:
        return
    if not (reference := session.measure("stiff.petab_reference", file=file)):
        print(f"\nNo reference: {reference}.")
        return
    options = {"file": file, "point": reference.point, "tolerances": _AMICI_TOLERANCES}
    ours, peer = session.in_turn([("stiff.petab", {"file": file}), ("amici_petab.gradient", options)], 240)
    rows = [_amici_row(label, peer, ours, reference.answers) for label in _AMICI_TOLERANCES]
    table(["Route", *COLUMNS], [gradient_row(["raptor"], ours, ours, reference.answers), *rows])


def biomodel(session):
    heading(
        "`lna` on a stiff BioModel",
        "Ten parameters, and 20 simulated samples of 4 species. The error is against the `casadi` backend.",
    )
    if (file := session.outside("biomodels/BIOMD0000000061.xml")) is None:
        return
    ours = session.measure("stiff.biomodel", file=file, end=2, system_size=1e6)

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
