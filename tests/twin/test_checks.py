import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import laplace, norm, truncnorm

import raptor
from raptor.twin.checks import residual_findings
from raptor.twin.counts import count_findings
from tests.twin.cases import CHAIN_ROWS, chain_problem, chain_system, fit_at


def test_residuals_are_the_standardised_one_step_errors(backend):
    found, system = fit_at(chain_problem()).residuals(backend=backend), chain_system()
    rows = list(
        zip(*(found[name].values.tolist() for name in ("time", "observable", "observed")), strict=True)
    )
    assert sorted(rows) == CHAIN_ROWS
    for count, (time, name, value) in enumerate(rows):
        mean, covariance = system.given(rows[:count], [time])
        row, sd = system.observables[name]
        assert float(found["predicted"][count]) == pytest.approx(row @ mean[0], rel=1e-4)
        expected = (value - row @ mean[0]) / np.sqrt(row @ covariance @ row + sd**2)
        assert float(found["residual"][count]) == pytest.approx(expected, abs=1e-3)


def steady(values, **observable):
    net = raptor.Network("steady")
    net.species(X=10)
    data = pd.DataFrame({"time": np.arange(len(values)), "X": values})
    keys = {"parameters": {"level": "normal(10, 1)"}, "initial": {"X": "level"}}
    return fit_at(
        raptor.Problem(net, data, likelihood="ode", observables={"X": {"sd": 1} | observable}, **keys)
    )


def test_residuals_follow_the_error_model():
    logged = steady([20.0], scale="log10", sd=0.1).residuals()
    assert [float(logged[name][0]) for name in ("residual", "predicted")] == pytest.approx(
        [10 * np.log10(2), 10]
    )
    assert float(steady([7.0], distribution="laplace").residuals()["residual"][0]) == pytest.approx(
        norm.ppf(laplace.cdf(-3))
    )
    np.testing.assert_allclose(
        steady(["<9", ">12"]).residuals()["residual"],
        [truncnorm.mean(-np.inf, -1), truncnorm.mean(2, np.inf)],
    )


NOISE = np.random.default_rng(0).normal(size=200)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        (NOISE + 0.5, "above its prediction"),
        (1.5 * NOISE, "scatters 1.4 times"),
        (0.5 * NOISE, "scatters 0.48 times"),
        ((NOISE[1:] + NOISE[:-1]) / np.sqrt(2), "correlation"),
        (np.append(NOISE, -6), "the X of 4 at .* is 6.0 sd too low"),
    ],
)
def test_residuals_that_contradict_the_model_are_named(errors, message):
    (finding,) = residual_findings(steady(10 + errors))
    assert finding.level == "warning"
    assert re.search(message, finding.message)


def test_an_estimated_error_is_shown_for_the_user_to_judge():
    problem = steady(10 + 3 * NOISE).problem
    keys = {"parameters": {"error": "lognormal(log(3), 1)"}, "observables": {"X": {"sd": "error"}}}
    data = pd.DataFrame({"time": np.arange(len(NOISE)), "X": 10 + 3 * NOISE})
    *_, caveat = residual_findings(fit_at(raptor.Problem(problem.model, data, likelihood="ode", **keys)))
    assert f"typically miss X by {3 * np.sqrt(np.mean(NOISE**2)):.2g}." in caveat.message


def test_a_right_model_is_rarely_blamed_even_with_censoring():
    rng = np.random.default_rng(1)
    tables = [[value if value > 10 else "<10" for value in 10 + rng.normal(size=100)] for _ in range(30)]
    levels = [residual_findings(steady(values))[0].level for values in tables]
    assert levels.count("warning") <= 2  # At a rate of 0.5%, more has a chance of 1 in 2,000.


def birth_and_death(level, **keys):
    net = raptor.Network("turnover")
    net.species(X=level)
    net.parameters(k=1.0)
    net.reaction("-> X", rate=f"k * {level}")
    net.reaction("X ->", k=1)
    data = pd.DataFrame({"time": np.arange(1, 11), "X": level})
    keys = {"parameters": {"k": "lognormal(0, 1)"}, "observables": {"X": {"sd": 2}}} | keys
    return fit_at(raptor.Problem(net, data, **keys))


@pytest.mark.parametrize(
    ("level", "system_size", "kind", "message"),
    [
        (1, 1, "warning", "too low"),
        (100, 1, "note", "agrees with 400 exact simulations"),
        (1, 100, "note", "agrees with 400 exact simulations"),
        (1e6, 1, "note", "high enough"),
    ],
)
def test_low_counts_are_found_by_exact_simulation(level, system_size, kind, message):
    (finding,) = count_findings(birth_and_death(level, system_size=system_size))
    assert finding.level == kind
    assert message in finding.message


def test_counts_are_not_judged_where_they_mean_nothing():
    assert len(birth_and_death(1).checks()) == 2
    assert not count_findings(birth_and_death(1, likelihood="ode"))
    estimated = {"k": "lognormal(0, 1)", "size": "lognormal(0, 1)"}
    assert not count_findings(birth_and_death(1, parameters=estimated, system_size="size"))
