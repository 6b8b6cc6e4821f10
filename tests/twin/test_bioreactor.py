"""Actions, inputs, flows, error models and hierarchies, from the problem's keys to the likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm, multivariate_normal, norm

import raptor
from tests.derivatives import assert_backends_agree, assert_exact_derivatives
from tests.twin.cases import CHAIN_ROWS, chain_problem, chain_system, fit_at


@pytest.mark.parametrize(
    ("rows", "start"),
    [
        ([(1.0, "B", 9.0), (1.0, "B", 11.0), (1.0, "Sum", 13.0)], 0.0),  # replicates
        ([(0.0, "B", 1.2), (0.0, "Sum", 9.0)], 0.0),  # only the start
        ([(40.0, "B", 19.0), (41.0, "Sum", 25.0)], 0.0),  # a late first sample, and gaps
        (CHAIN_ROWS[1:], -2.0),
    ],
)
def test_replicates_gaps_and_start_times(backend, rows, start):
    wide = pd.DataFrame([{"time": time, name: value} for time, name, value in rows])
    found = chain_problem(wide, start_time=start).log_likelihood(backend=backend)
    assert found == pytest.approx(chain_system(start=start).log_likelihood(rows), abs=1e-4)


@pytest.mark.parametrize("before_sampling", [False, True])
def test_boluses_at_the_start_and_at_a_sample(backend, before_sampling):
    action = {"time": [0, 4], "set": {"A": "0.5 * A + 6"}, "before_sampling": before_sampling}
    rows = [(0.0, "Sum", 11.5), *CHAIN_ROWS, (5.0, "Sum", 19.0)]
    problem = chain_problem(rows, actions=[action])
    # The reference always samples first, so to sample afterwards it waits an instant.
    waited = [(time + 1e-9 * before_sampling, name, value) for time, name, value in rows]
    expected = chain_system(actions=(0.0, 4.0)).log_likelihood(waited)
    assert problem.log_likelihood(backend=backend) == pytest.approx(expected, abs=1e-4)
    assert_exact_derivatives(problem.target(backend), np.array([-0.8]), tolerance=1e-4)


def vessel(data=None, **keys):
    """Cells and glucose that nothing changes, but for a feed and an outflow that are off by default."""
    net = raptor.Network("vessel")
    net.compartments(V=2.0)
    net.species(Cells=3.0, Glucose=10.0, concentration=True)
    net.parameters(inflow=0.0, outflow=0.0, uptake=0.0)
    net.reaction("-> Glucose", rate="50 * inflow", flow=True)
    net.reaction("Cells ->", rate="outflow * Cells", flow=True)
    net.reaction("Glucose ->", rate="outflow * Glucose", flow=True)
    net.reaction("Glucose ->", rate="uptake", id="eat")
    net.rate_rules(V="inflow - outflow")
    settings = {"parameters": {"noise": "lognormal(0, 1)"}, "observables": {"Glucose": {"sd": "noise"}}}
    data = pd.DataFrame({"time": [0.0], "Glucose": [10.0]}) if data is None else data
    return raptor.Problem(net, data, **settings | keys)


@pytest.mark.parametrize(
    ("action", "volume", "cells", "glucose"),
    [
        ({"feed": 0.5, "medium": {"Glucose": 60}}, 2.5, 2.4, 20),
        ({"withdraw": 0.5}, 1.5, 3, 10),
        ({"withdraw": 0.5, "keep": ["Cells"]}, 1.5, 4, 10),
        ({"exchange": 0.25, "medium": {"Glucose": 30}}, 2, 2.25, 15),
        ({"exchange": 0.25, "keep": ["Cells"]}, 2, 3, 7.5),
        ({"set": {"Cells": "Glucose", "Glucose": "Cells"}}, 2, 10, 3),
    ],
)
def test_each_action_moves_the_mean_and_the_spread(backend, action, volume, cells, glucose):
    problem = vessel(actions=[{"time": 1, **action}], initial={"Cells": {"sd": 0.3}})
    found = fit_at(problem).states([1, 2], backend=backend)
    means = [found[name].sel(statistic="mean").values for name in ("V", "Cells", "Glucose")]
    np.testing.assert_allclose(means, [[2, volume], [3, cells], [10, glucose]], rtol=1e-7)
    carrier = "Glucose" if "set" in action else "Cells"
    assert float(found[carrier][1, 1]) == pytest.approx(0.1 * float(found[carrier][0, 1]))
    simulated = raptor.simulate(problem, [2], backend=backend)
    assert [float(simulated[name][0]) for name in ("V", "Cells", "Glucose")] == pytest.approx(
        [volume, cells, glucose]
    )


@pytest.mark.parametrize(("interpolation", "fed"), [("step", 1.0), ("linear", 0.5)])
def test_a_brief_feed_dilutes_and_adds_no_counting_noise(backend, interpolation, fed):
    inputs = {"inflow": {"time": [50, 50.01], "value": [100, 0], "interpolation": interpolation}}
    found = fit_at(vessel(inputs=inputs)).states([100], backend=backend).isel(time=0)
    expected = {"V": 2 + fed, "Cells": 6 / (2 + fed), "Glucose": (20 + 50 * fed) / (2 + fed)}
    for name, mean in expected.items():
        np.testing.assert_allclose(found[name][:2], [mean, 0], rtol=1e-6, atol=1e-9)


def test_perfusion_washes_out_what_was_uncertain(backend):
    parameters = {"noise": "lognormal(0, 1)", "inflow": 0.5, "outflow": 0.5}
    found = fit_at(vessel(parameters=parameters, initial={"Cells": {"sd": 0.3}})).states([4], backend=backend)
    np.testing.assert_allclose(found["Cells"][:2, 0], np.array([3, 0.3]) / np.e, rtol=1e-6)
    np.testing.assert_allclose(found["Glucose"][0, 0], 50 - 40 / np.e, rtol=1e-6)


def test_an_estimated_system_size_and_process_noise_add_their_variances(backend):
    times, values = np.array([1.0, 2.5, 4.0]), np.array([9.1, 7.0, 6.3])
    parameters = {"noise": 0.2, "uptake": 2, "size": "lognormal(2, 1)", "wobble": "halfnormal(1)"}
    keys = {"parameters": parameters, "system_size": "size", "process_noise": {"Glucose": "wobble"}}
    problem = vessel(pd.DataFrame({"time": times, "Glucose": values}), **keys)
    growth = 2 / 5 / 2**2 + 0.3**2  # Events are counted in amounts, and process noise is in concentration.
    expected = multivariate_normal.logpdf(
        values, 10 - times, growth * np.minimum.outer(times, times) + 0.04 * np.eye(3)
    )
    assert problem.log_likelihood({"size": 5, "wobble": 0.3}, backend=backend) == pytest.approx(
        expected, abs=1e-6
    )
    assert_exact_derivatives(problem.target(backend), np.array([1.5, -1.0]))


@pytest.mark.parametrize(
    ("observable", "cell", "expected"),
    [
        ({"sd": 2}, 7.0, norm.logpdf(7, 10, 2)),
        ({"sd": "0.3 * Glucose"}, 7.0, norm.logpdf(7, 10, 3)),
        ({"sd": 0.2, "scale": "log"}, 7.0, lognorm.logpdf(7, 0.2, scale=10)),
        ({"sd": 0.2, "scale": "log10"}, 7.0, lognorm.logpdf(7, 0.2 * np.log(10), scale=10)),
        ({"sd": 0.2, "scale": "log"}, "<7", lognorm.logcdf(7, 0.2, scale=10)),
        ({"sd": 2}, ">15", norm.logsf(15, 10, 2)),
        ({"formula": "Glucose * V / Cells", "sd": 2}, 7.0, norm.logpdf(7, 20 / 3, 2)),
    ],
)
def test_error_models(backend, observable, cell, expected):
    data = pd.DataFrame({"time": [1.0], "Glucose": [cell]})
    problem = vessel(data, parameters={}, observables={"Glucose": observable})
    assert problem.log_likelihood(backend=backend) == pytest.approx(expected, abs=1e-8)


def test_proportional_error_on_a_substrate_that_has_run_out(backend):
    def emptied(value):
        data = pd.DataFrame({"time": [0.0, 2.0], "Glucose": [10.0, value]})
        keys = {
            "observables": {"Glucose": {"sd": "noise * Glucose"}},
            "actions": [{"time": 1, "exchange": 1}],
        }
        return vessel(data, **keys).log_likelihood({"noise": 0.1}, backend=backend)

    assert emptied(0.0) == pytest.approx(norm.logpdf(0))
    with pytest.raises(raptor.RaptorError, match=r"row.*additive term"):
        emptied(0.2)


def test_zero_on_a_log_scale_names_its_row():
    data = pd.DataFrame({"time": [0.0, 2.0], "Glucose": [10.0, 0.0]})
    with pytest.raises(raptor.RaptorError, match=r"row.*log"):
        vessel(data, observables={"Glucose": {"sd": "noise", "scale": "log"}})


def test_a_hierarchy_over_fed_batches_has_exact_derivatives():
    data = pd.DataFrame({"batch": [*"aabb"], "time": [1, 3, 2, 4], "Glucose": [9.0, 19.0, 8.0, 25.0]})
    keys = {
        "parameters": {
            "noise": 1,
            "typical": "lognormal(0, 1)",
            "spread": "halfnormal(1)",
            "uptake": {"prior": "lognormal(log(typical), spread)", "per_batch": True},
            "strength": "normal(60, 10)",
        },
        "actions": [{"time": 2, "feed": 0.5, "medium": {"Glucose": "strength"}}],
        "batches": {"b": {"inputs": {"inflow": {"time": [3], "value": [0.5]}}}},
    }
    problem = vessel(data, likelihood="ode", **keys)
    values = {"typical": 1.2, "spread": 0.4, "uptake[a]": 2.0, "uptake[b]": 1.0, "strength": 70}
    predicted = [18 / 2, (14 + 35) / 2.5, 18 / 2, (16 + 35 + 25) / 3]
    priors = lognorm.logpdf([1.2, 2, 1], [1, 0.4, 0.4], scale=[1, 1.2, 1.2]).sum()
    priors += np.log(2) + norm.logpdf(0.4) + norm.logpdf(70, 60, 10) + np.log(1.2 * 0.4 * 2)
    u = problem.prior.unconstrain(values)
    expected = norm.logpdf(data["Glucose"], predicted).sum() + priors
    assert problem.target().value(u) == pytest.approx(expected, abs=1e-6)
    for each in (problem, problem.replace(likelihood="lna")):
        assert_exact_derivatives(each.target(), u)
        assert_backends_agree(each, u)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ({"withdraw": 2}, "empt"),
        ({"withdraw": "0.2 * Glucose"}, "empt"),
        ({"feed": 1, "medium": {"Glucos": 1}}, "Did you mean 'Glucose'"),
        ({"feed": 1, "batch": "b"}, "unknown batch 'b'"),
    ],
)
def test_impossible_actions_are_errors(backend, action, message):
    data = pd.DataFrame({"batch": ["a"], "time": [2.0], "Glucose": [10.0]})
    with pytest.raises(raptor.RaptorError, match=message):
        vessel(data, actions=[{"time": 1, **action}]).log_likelihood(backend=backend)
