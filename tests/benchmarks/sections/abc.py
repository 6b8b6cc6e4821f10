"""ABC-SMC beside pyABC, and beside the paper's times."""

from tests.benchmarks.sections.posterior import reference
from tests.benchmarks.session import row
from tests.benchmarks.tables import figure, heading, megabytes, ratio, seconds, table

#: The paper's first threshold and its seconds, by the number of sampling intervals.
_PAPER = {4: (80, 1203), 8: (100, 2669), 16: (120, 5637)}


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


def _paper_row(session, intervals):
    first, published = _PAPER[intervals]
    thresholds, budget = [first / 2**step for step in range(5)], 10_000 if session.quick else 200_000_000
    ours = session.measure("fits.paper_abc", intervals=intervals, thresholds=thresholds, budget=budget)

    def cells(it):
        reached, errors = f"{it.threshold:g} of {thresholds[-1]:g}", (f"{each:.2g}" for each in it.errors)
        return [reached, f"{it.simulations:,}", seconds(it.seconds), f"{published:,} s", *errors]

    return row([intervals], ours, cells)


def beside_paper(session):
    heading("ABC-SMC with the paper's settings", "The enzyme problem, with H sampling intervals.")
    columns = ["H", "Threshold", "Simulations", "Ours", "The paper", "RMSE of k_cat", "RMSE of noise_var"]
    table(columns, (_paper_row(session, intervals) for intervals in _PAPER))
