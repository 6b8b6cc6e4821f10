import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raptor
from tests.derivatives import BACKENDS, assert_exact_derivatives

CHANGE = np.array([[-2.0, 2, 0], [1, -1, -1], [0, 0, 1]])
ROWS = np.array([[30.0, 0, 0], [26, 2, 0], [24, 2, 1], [24, 1, 2]])
TIMES = np.array([1.0, 1.3, 1.5, 2.2])


def network():
    net = raptor.Network()
    net.species(M=99, D=0, P=0)
    net.parameters(bind=0.01, split=0.5)
    net.reaction("2 M -> D", rate="bind * M^2 * piecewise(2, time >= 1.3, 1)")
    net.reaction("D -> 2 M", rate="split * D")
    net.reaction("D -> P", rate="0.8 * D")
    return net.model()


def problem(rows=ROWS, **keys):
    table = pd.DataFrame(rows, columns=["M", "D", "P"]).assign(time=TIMES[: len(rows)])
    return raptor.Problem(network(), table, likelihood="euler", **keys)


def step_density(before, after, time, length, size=1):
    rates = np.array([0.01 * before[0] ** 2 * (2 if time >= 1.3 else 1), 0.5 * before[1], 0.8 * before[1]])
    covariance = CHANGE @ np.diag(rates) @ CHANGE.T * length / size
    return stats.multivariate_normal(
        before + CHANGE @ rates * length, covariance, allow_singular=True
    ).logpdf(after)


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_step_has_the_density_on_the_range_of_its_covariance(backend):
    # The first step has rank 1, since two rates are zero; the others have rank 2, by conservation.
    expected = sum(map(step_density, ROWS[:-1], ROWS[1:], TIMES, np.diff(TIMES), [3] * 3))
    assert problem(system_size=3).log_likelihood(backend=backend) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
def test_derivatives_are_exact(backend):
    target = problem(parameters={"bind": "lognormal(-4, 1)", "split": "uniform(0, 2)"}).target(backend)
    assert_exact_derivatives(target, target.unconstrain({}))


def test_an_action_after_a_row_moves_the_start_of_the_next_step():
    rows = np.array([[30.0, 0, 0], [26, 2, 0], [34, 2, 1]])
    expected = step_density(rows[0], rows[1], 1.0, 0.3) + step_density(
        rows[1] + [10, 0, 0], rows[2], 1.3, 0.2
    )
    found = problem(rows, actions=[{"time": 1.3, "set": {"M": "M + 10"}}]).log_likelihood()
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("second", [[26, 3, 0], [26, 1, 1]], ids=["breaks conservation", "needs a zero rate"])
def test_an_impossible_step_names_its_row(second):
    with pytest.raises(raptor.RaptorError, match=r"row.*the change since the row before is impossible"):
        problem(np.array([ROWS[0], second])).log_likelihood()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problem(np.where(ROWS == 26, np.nan, ROWS)), "exactly one uncensored value of 'M'"),
        (lambda: problem(observables={"M": {"sd": 1}}), "'M'"),
        (lambda: problem(actions=[{"time": 1.4, "set": {"M": 5}}]), "must directly follow a row"),
    ],
)
def test_what_euler_cannot_do_points_to_lna(make, message):
    with pytest.raises(raptor.RaptorError, match=f"(?s){message}.*lna"):
        make().log_likelihood()


@pytest.mark.parametrize("volume", ["constant", "rule", "input"])
def test_the_density_is_that_of_the_concentrations_measured(volume):
    net = raptor.Network()
    net.compartments(V=2)
    net.species(X=50, concentration=True)
    net.reaction("X ->", rate="0.5 * X * V")
    net.parameters(level=2)
    net.assignment_rules(V="2 + time" if volume == "rule" else "level")
    ramp = {"level": {"time": [0, 1], "value": [2, 3], "interpolation": "linear"}}
    times, values = np.array([0, 0.1, 0.3]), np.array([50.0, 46, 37])
    found = raptor.Problem(
        net.model(),
        pd.DataFrame({"time": times, "X": values}),
        likelihood="euler",
        inputs=ramp if volume == "input" else {},
    ).log_likelihood()
    sizes = 2 + times * (volume != "constant")
    amounts = (values * sizes)[:-1]
    lost = 0.5 * amounts * np.diff(times)
    steps = stats.norm((amounts - lost) / sizes[1:], np.sqrt(lost) / sizes[1:])
    assert found == pytest.approx(steps.logpdf(values[1:]).sum(), abs=1e-9)
