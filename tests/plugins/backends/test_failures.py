import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import raptor
from tests.derivatives import BACKENDS

pytestmark = pytest.mark.parametrize("backend", BACKENDS)


def problem_with(*reactions, likelihood="lna", start=1):
    net = raptor.Network()
    net.species(X=start)
    net.parameters(k=0.1)
    for equation, rate in reactions:
        net.reaction(equation, rate=rate)
    table = pd.DataFrame({"time": [1.0, 2.0], "X": [1.1, 1.3]})
    return raptor.Problem(
        net.model(),
        table,
        likelihood=likelihood,
        parameters={"k": "normal(0, 1)"},
        observables={"X": {"sd": 1}},
    )


def assert_fails(target, u, reason):
    value, gradient = target.value_and_grad(u)
    assert value == target.value(u) == target.values([u])[0] == -np.inf
    assert not gradient.any()
    assert not target.hessian(u).any()
    assert reason in target.failure(u)


@pytest.mark.parametrize("likelihood", ["lna", "ode"])
def test_a_blow_up_is_minus_infinity_with_a_reason(backend, likelihood):
    problem = problem_with(("-> X", "k * X^2"), likelihood=likelihood)
    target = problem.target(backend)
    assert target.failure([0.1]) is None
    assert_fails(target, [3.0], "on the way to time 1: the solver")
    with pytest.warns(raptor.RaptorWarning, match="minus infinity"):
        assert problem.log_likelihood({"k": 3.0}, backend=backend) == -np.inf
    assert np.isfinite(target.value([0.1]))


def test_a_rate_that_is_not_a_number(backend):
    assert_fails(
        problem_with(("-> X", "log(k)")).target(backend), [-1.0], "the solver could not get past time 0"
    )


def test_a_point_that_is_not_a_number(backend):
    assert_fails(problem_with(("-> X", "k")).target(backend), [np.nan], "prior density is zero")


def test_a_threshold_that_chatters(backend):
    problem = problem_with(("-> X", "k"), ("X ->", "piecewise(5, X > 0, 0)"), likelihood="ode")
    assert "set each other off without end" in problem.target(backend).failure([0.1])


def test_a_steady_state_that_does_not_exist(backend):
    problem = problem_with(("-> X", "k"), likelihood="ode")
    problem = problem.replace(batches=[replace(problem.batches[0], equilibrate=True)])
    assert "does not come to rest" in problem.target(backend).failure([0.1])


@pytest.mark.parametrize("u", [[1.0, 2.0], 1.0, [[1.0]]])
def test_a_point_of_the_wrong_shape_is_an_error(backend, u):
    with pytest.raises(raptor.RaptorError, match="u must be a vector of 1 numbers, for k"):
        problem_with(("-> X", "k")).target(backend).value(np.array(u))


def test_a_target_pickles_and_serves_threads(backend):
    target = problem_with(("-> X", "k * X")).target(backend)
    points = np.linspace(-1, 1, 12)[:, None]
    expected = [target.value_and_grad(u)[1][0] for u in points]
    copy = pickle.loads(pickle.dumps(target))
    with ThreadPoolExecutor(3) as pool:
        assert [gradient[0] for _, gradient in pool.map(copy.value_and_grad, points)] == expected
