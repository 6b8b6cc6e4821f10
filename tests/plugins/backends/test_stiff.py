import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import raptor
from tests.derivatives import assert_backends_agree, assert_exact_derivatives

TIMES = np.array([0.4, 40, 4e3, 4e4])


def robertson():
    """Rates that span nine orders of magnitude: explicit steps would number in the hundreds of millions."""
    net = raptor.Network()
    net.species(A=1e6, B=0, C=0)
    net.parameters(k1=0.04, k2=30, k3=0.01)
    net.reaction("A -> B", rate="k1 * A")
    net.reaction("2 B -> B + C", rate="k2 * B^2")
    net.reaction("B + C -> A + C", rate="k3 * B * C")
    return net.model()


@pytest.fixture(scope="module")
def solution():
    def rates(_, y):
        return [
            -0.04 * y[0] + 0.01 * y[1] * y[2],
            0.04 * y[0] - 0.01 * y[1] * y[2] - 30 * y[1] ** 2,
            30 * y[1] ** 2,
        ]

    return solve_ivp(rates, (0, TIMES[-1]), [1e6, 0, 0], "LSODA", TIMES, rtol=1e-12, atol=1e-12).y


def test_a_stiff_solution_agrees_with_scipy(solution):
    paths = raptor.simulate(robertson(), TIMES, backend="native")
    np.testing.assert_allclose([paths.A, paths.B, paths.C], solution, rtol=1e-7)


@pytest.mark.parametrize("likelihood", ["ode", "lna"])
def test_stiff_derivatives_are_exact(solution, likelihood):
    problem = raptor.Problem(
        robertson(),
        pd.DataFrame({"time": TIMES, "A": solution[0] + 1500, "B": solution[1] + 0.5}),
        likelihood=likelihood,
        parameters=dict.fromkeys(["k1", "k2", "k3"], "loguniform(1e-4, 1e3)"),
        observables={"A": {"sd": 1000}, "B": {"sd": 1}},
    )
    target = problem.target("native")
    u = target.unconstrain({})
    assert_exact_derivatives(target, u)
    assert_backends_agree(problem, u)
    points = u + 0.01 * np.random.default_rng(1).normal(size=(70, 3))
    np.testing.assert_allclose(target.values(points), [target.value(point) for point in points], atol=1e-4)


def test_a_stiff_covariance_is_that_of_independent_molecules():
    rates = np.array([[0, 1e6, 0], [3e6, 0, 0.2], [0, 0.05, 0]])
    net = raptor.Network()
    net.species(S0=200, S1=0, S2=0)
    for source, sink in zip(*np.nonzero(rates), strict=True):
        net.reaction(f"S{source} -> S{sink}", k=rates[source, sink])
    paths = raptor.simulate(net, [1e-7, 1.0, 30.0], method="lna", backend="native")
    for time, covariance in zip(paths.time.values, paths.covariance.values, strict=True):
        chances = expm((rates - np.diag(rates.sum(axis=1))) * time)[0]
        np.testing.assert_allclose(
            covariance, 200 * (np.diag(chances) - np.outer(chances, chances)), rtol=1e-6
        )


def test_a_spent_species_does_not_spoil_the_gradient():
    net = raptor.Network()
    net.species(A=60, B=0, C=95, D=31)
    net.parameters(slow=2.1, bind=357, fast=1512)
    net.reaction("A -> C", rate="slow * A * C^4 / (1e4 + C^4)")
    net.reaction("D -> A", rate="bind * D * A / 20")
    net.reaction("D -> C", rate="0.05 * D * C^4 / (1e4 + C^4)")
    net.reaction("D -> B", rate="fast * D + 0.6 * D * B / 20")
    times = [0.17, 4.46, 4.57, 6.33, 33.2]
    table = pd.DataFrame(
        {"time": times, "A": [52, 1, -1, 0.5, 0], "B": 18.0, "C": [115, *[168] * 4], "D": 0.5}
    )
    target = raptor.Problem(
        net,
        table,
        observables={name: {"sd": 1} for name in "ABCD"},
        parameters={each.id: f"lognormal(log({each.value}), 0.1)" for each in net.model().parameters},
    ).target("native")
    for u in target.unconstrain({}) + np.random.default_rng(0).normal(0, 0.1, (20, 3)):
        differences = [(target.value(u + step) - target.value(u - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
        np.testing.assert_allclose(target.value_and_grad(u)[1], differences, atol=2e-3)
