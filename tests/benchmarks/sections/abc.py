"""ABC-SMC beside pyABC."""

from tests.benchmarks.sections.posterior import reference
from tests.benchmarks.session import row
from tests.benchmarks.tables import figure, heading, megabytes, ratio, seconds, table


def beside_pyabc(session):
    particles, budget = (100, 500) if session.quick else (500, 10_000)
    heading(
        "ABC-SMC",
        f"The enzyme problem on one core, with {particles} particles, the same distance and thresholds at "
        "the 30% quantile. pyABC finishes the generation that passes its budget, so raptor is given what "
        "pyABC used, and returns its last whole generation. The error is that of the mean of `k_cat`, in sds "
        "of the `lna` posterior.",
    )
    peer = session.measure("pyabc_smc.sample", particles=particles, budget=budget)
    ours = session.measure("fits.abc_smc", particles=particles, budget=peer.simulations if peer else budget)
    truth = reference(session, "enzyme")

    def cells(it):
        speed = ratio(it.seconds / it.simulations / (ours.seconds / ours.simulations)) if ours else ""
        miss = f"{abs(it.mean - truth.means[0]) / truth.sds[0]:.2f}" if truth else "no reference"
        costs = [seconds(it.set_up), megabytes(it.memory)]
        return [f"{it.simulations:,}", seconds(it.seconds), speed, figure(it.threshold), miss, *costs]

    columns = ["Route", "Simulations", "Time", "Against raptor, for each", "Threshold", "Error", "Set-up"]
    table([*columns, "Peak memory"], [row(["raptor"], ours, cells), row(["pyABC with rebop"], peer, cells)])
