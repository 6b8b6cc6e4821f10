"""`min`, `max` and `abs` of the state."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest

import raptor
from raptor.plugin import System
from tests.derivatives import BACKENDS, assert_exact_derivatives, central_differences


def problem_of(reactions, likelihood="lna"):
    net = raptor.Network()
    net.species(S=100, Q=0)
    net.parameters(k=1, c=30)
    for equation, rate in reactions.items():
        net.reaction(equation, rate=rate)
    return raptor.Problem(
        net,
        pd.DataFrame({"time": [1.0, 2, 4, 8], "Q": [20.0, 45, 70, 90]}),
        likelihood=likelihood,
        observables={"Q": {"sd": 8}},
        parameters={"k": "lognormal(0, 0.2)", "c": "lognormal(log(30), 0.2)"},
    )


@pytest.mark.parametrize("likelihood", ["lna", "ode"])
@pytest.mark.parametrize(
    "reactions",
    [
        {"S -> Q": "k * min(S, c)"},
        {"S -> Q": "k * min(S, Q + 5, c, inf)"},
        {"S ->": "0.3 * k * S", "-> Q": "abs(S - 2 * c)"},
        {"S ->": "c * k", "-> Q": "max(S, 0) / 2"},
    ],
    ids=["cap", "several", "rate touches zero", "overdrawn"],
)
def test_derivatives_are_exact_through_a_kink(reactions, likelihood):
    target = problem_of(reactions, likelihood).target("native")
    assert_exact_derivatives(target, target.unconstrain({"k": 1.05, "c": 29}), tolerance=1e-4)


def test_the_reference_backend_has_the_same_gradient():
    target = problem_of({"S -> Q": "k * min(S, c)"}).target("casadi")
    u = target.unconstrain({"k": 1.05, "c": 29})
    np.testing.assert_allclose(target.value_and_grad(u)[1], central_differences(target.value, u), rtol=1e-4)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_kink_has_the_value_of_the_same_law_in_pieces(backend):
    kinked, pieces = (
        problem_of({"S -> Q": law}).log_likelihood(backend=backend)
        for law in ("k * min(S, c)", "k * piecewise(S, S < c, c)")
    )
    assert kinked == pytest.approx(pieces, abs=1e-5)


@pytest.mark.parametrize("law", ["k * max(S, 0)", "max(0, k * S / (c + S))", "k * S / (c + abs(S))"])
def test_a_guard_against_negative_amounts_needs_no_switch(law):
    assert not System(problem_of({"-> S": "c", "S -> Q": law}), switch_at_kinks=True).smooth.modes


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize("op", ["min", "max"])
def test_a_choice_among_many_pulses(op, is_nested):
    sign = 1 if op == "min" else -1
    pulses = [f"{sign} * abs(time - {centre})" for centre in range(25)]
    law = reduce(lambda a, b: f"{op}({a}, {b})", pulses) if is_nested else f"{op}({', '.join(pulses)})"
    paths = raptor.simulate(problem_of({"-> Q": f"{sign} * {law}"}).model, [24])
    assert paths.Q.item() == pytest.approx(24 / 4, rel=1e-8)


def test_deeply_nested_kinks_of_the_state_are_one_kink_among_many():
    limits = [f"{30 - place} + S * {place / 10}" for place in range(25)]
    nested, flat = (
        problem_of({"S -> Q": f"k * {law}"}, "ode").log_likelihood()
        for law in (reduce(lambda a, b: f"min({a}, {b})", limits, "S"), f"min(S, {', '.join(limits)})")
    )
    assert nested == pytest.approx(flat, abs=1e-5)


def test_a_choice_that_is_infinite_at_the_start_spoils_no_derivative():
    target = problem_of({"-> Q": "min(c, 40 * k / time)"}, "ode").target("native")
    assert_exact_derivatives(target, target.unconstrain({"k": 1.05, "c": 29}), tolerance=1e-4)


def test_a_state_that_comes_to_rest_on_a_kink_does_not_chatter():
    net = raptor.Network()
    net.species(S=100)
    net.reaction("S ->", rate="50 * max(S - 30, 0)")
    table = pd.DataFrame({"time": [1e4], "S": [30.0]})
    problem = raptor.Problem(net, table, likelihood="ode", observables={"S": {"sd": 1}})
    assert problem.log_likelihood() == pytest.approx(-0.5 * np.log(2 * np.pi))


@pytest.mark.parametrize("method", ["ode", "ssa", "cle"])
@pytest.mark.parametrize("law", ["max(2, log(-S))", "min(2, log(time - 9))", "factorial(S / 40)"])
def test_an_undefined_rate_is_not_hidden(law, method):
    with pytest.raises(raptor.RaptorError, match=r"number|finite"):
        raptor.simulate(problem_of({"S -> Q": law}).model, [1], method=method)


@pytest.mark.parametrize("method", ["ode", "cle"])
def test_a_condition_in_a_reaction_that_changes_nothing_is_harmless(method):
    net = raptor.Network()
    net.species(X=5)
    net.species(B=1, boundary=True)
    net.reaction("X ->", k=1)
    net.reaction("B ->", rate="piecewise(time, time > 1, 0)", id="idle")
    assert raptor.simulate(net, [2], method=method).idle.values.ravel()[0] == 2
