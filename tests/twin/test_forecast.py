import warnings

import numpy as np
import pandas as pd
import pytest

import raptor
from tests.twin.cases import CHAIN_ROWS, chain_problem, chain_system, fit_at, stacked

DRAWS = 4000


def assert_gaussian(samples, mean, covariance):
    """Means and covariances agree within 4.5 Monte Carlo errors."""
    samples, sds = samples.reshape(len(samples), -1), np.sqrt(np.diag(covariance))
    assert (np.abs(samples.mean(axis=0) - np.ravel(mean)) < 4.5 * sds / np.sqrt(len(samples))).all()
    error = np.sqrt((np.outer(sds, sds) ** 2 + covariance**2) / len(samples))
    assert (np.abs(np.cov(samples.T) - covariance) < 4.5 * error).all()


def test_paths_are_joint_draws_before_and_after_the_last_sample():
    times = [0.5, 2.0, 3.5, 4.0, 5.0, 6.0, 6.1, 9.0]
    paths = fit_at(chain_problem()).predict(times, draws=DRAWS, seed=1)
    assert paths["A"].dims == ("draw", "time")
    assert_gaussian(stacked(paths), *chain_system().given(CHAIN_ROWS, times))
    np.testing.assert_allclose(paths["Sum"], paths["A"] + paths["B"])


def test_the_backends_give_the_same_paths():
    fit = fit_at(chain_problem())
    ours, theirs = (fit.predict([5, 8], draws=5, seed=1, backend=name) for name in ("native", "casadi"))
    np.testing.assert_allclose(stacked(ours), stacked(theirs), rtol=1e-5)


@pytest.mark.parametrize("later", [(), (4.0, 5.0)])
def test_a_what_if_replaces_the_plan_and_keeps_the_past(later):
    actions = [{"time": list(later), "set": {"A": "0.5 * A + 6"}}] if later else []
    paths = fit_at(chain_problem()).predict([4.5, 8.0], actions=actions, draws=DRAWS, seed=2)
    assert_gaussian(stacked(paths), *chain_system(actions=(3.0, *later)).given(CHAIN_ROWS, [4.5, 8.0]))


def test_one_seed_repeats_a_forecast_and_isolates_a_what_if():
    fit = fit_at(chain_problem())
    first = fit.predict([5, 8], draws=50, actions=[])
    assert fit.predict([5, 8], draws=50, actions=[], seed=first.attrs["seed"]).identical(first)
    assert not fit.predict([5, 8], draws=50, actions=[]).equals(first)
    dosed = fit.predict(
        [5, 8], draws=50, actions={"time": 6, "set": {"A": "A + 3"}}, seed=first.attrs["seed"]
    )
    np.testing.assert_allclose(dosed["A"] - first["A"], [[0, 3 * np.exp(-0.8)]] * 50, atol=1e-5)


@pytest.mark.parametrize("scale", ["linear", "log", "log10"])
def test_noise_adds_the_measurement_error_and_nothing_else(scale):
    observables = {"B": {"sd": 0.4}, "Sum": {"formula": "A + B", "sd": "0.01 * A", "scale": scale}}
    fit = fit_at(chain_problem(observables=observables))
    clean, noisy = (fit.predict([5, 8], draws=DRAWS, seed=3, noise=noise) for noise in (False, True))
    np.testing.assert_allclose(noisy["A"], clean["A"])
    shown = {"linear": np.asarray, "log": np.log, "log10": np.log10}[scale]
    errors = [
        (noisy["B"] - clean["B"]) / 0.4,
        (shown(noisy["Sum"]) - shown(clean["Sum"])) / (0.01 * clean["A"]),
    ]
    assert_gaussian(np.hstack(errors), np.zeros(4), np.eye(4))


def tank(likelihood="ode", **keys):
    """X grows at `rate`, so it shows the area under an input."""
    net = raptor.Network("tank")
    net.species(X=0)
    net.parameters(rate=1.0, gain=1.0)
    net.reaction("-> X", rate="gain * rate", id="fill", flow=True)
    keys = {"parameters": {"gain": "lognormal(0, 1)"}, "observables": {"X": {"sd": 1}}} | keys
    data = keys.pop("data", pd.DataFrame({"time": [4.0], "X": [5.0]}))
    return raptor.Problem(net, data, likelihood=likelihood, **keys)


@pytest.mark.parametrize(
    ("old", "new", "areas"),
    [
        ("step", 3, [0, 18]),
        ("step", {"time": [6, 9], "value": [2, 0]}, [0, 6]),
        ("linear", 3, [8, 26]),
        ("linear", {"time": [6], "value": [1]}, [8, 22]),
        ("step", {"time": [6, 10], "value": [2, 4], "interpolation": "linear"}, [0, 12]),
        ("linear", {"time": [4, 10], "value": [0, 2], "interpolation": "linear"}, [8, 14]),
    ],
)
def test_a_what_if_input_takes_over_at_its_first_row(backend, old, new, areas):
    fit = fit_at(tank(inputs={"rate": {"time": [0, 8], "value": [0, 8], "interpolation": old}}))
    paths = fit.predict([4, 10], inputs={"rate": new}, draws=1, backend=backend)
    np.testing.assert_allclose(paths["X"][0], areas, atol=1e-5)


def test_any_parameter_can_become_an_input_or_be_set():
    fit = fit_at(tank())
    for change in ({"inputs": {"rate": 2}}, {"actions": {"time": 4, "set": {"gain": "2 * gain"}}}):
        np.testing.assert_allclose(fit.predict([4, 6], draws=1, **change)["X"][0], [4, 8])


def hierarchy():
    data = pd.DataFrame({"batch": ["a", "b"], "time": [1.0, 2.0], "X": [1.0, 9.0]})
    parameters = {"typical": "normal(3, 2)", "gain": {"prior": "normal(typical, 0.5)", "per_batch": True}}
    return tank(data=data, parameters=parameters, batches={"b": {"parameters": {"rate": 2}}})


def test_a_new_batch_draws_its_own_parameters_afresh():
    fit = fit_at(hierarchy(), {"typical": 2, "gain": 7}, {"typical": 4, "gain": 7})
    new = fit.predict([1, 2], new_batch=True, draws=DRAWS, seed=4)["X"]
    assert float(new[:, 0].mean()) == pytest.approx(3, abs=4.5 * 0.5 / np.sqrt(DRAWS))
    assert float(new[:, 0].var()) == pytest.approx(1.25, abs=4.5 * 1.06 / np.sqrt(DRAWS))
    np.testing.assert_allclose(new[:, 1], 2 * new[:, 0], atol=1e-7)
    like = fit.predict([1, 2], like="b", initial={"X": 10}, draws=DRAWS, seed=4)["X"]
    np.testing.assert_allclose(like, 10 + 2 * new, atol=1e-7)
    np.testing.assert_allclose(fit.predict([1], draws=3)["X"][..., 0], [[7] * 3, [14] * 3])


def test_a_new_batch_warns_only_of_what_it_lacks():
    data = pd.DataFrame({"batch": ["a", "b"], "time": 1, "X": 1})
    own = {"initial": {"X": 1}, "actions": [{"time": 1, "set": {"X": 0}}]}
    fit = fit_at(tank(data=data, batches={"a": own, "b": own}))
    with pytest.warns(raptor.RaptorWarning, match="every batch has `actions` of its own.*'b', with `like`"):
        fit.predict([2], new_batch=True, initial={"X": 2}, draws=1)
    with warnings.catch_warnings(action="error"):
        assert float(fit.predict([2], new_batch=True, **own, draws=1)["X"][0, 0]) == pytest.approx(1)


def test_draws_that_fail_are_marked_and_reported():
    net = raptor.Network("runaway")
    net.species(X=1)
    net.parameters(k=0.1)
    net.reaction("-> X", rate="k * X^2")
    problem = raptor.Problem(net, likelihood="ode", parameters={"k": "lognormal(0, 2)"})
    fit = fit_at(problem, {"k": 0.1}, {"k": 1.0})
    with pytest.warns(raptor.RaptorWarning, match=r"4 of 8 draws \(50%\).*grows without bound"):
        paths = fit.predict([5], draws=8, seed=1)
    np.testing.assert_allclose(paths["X"][:, 0], np.where(paths["failed"], np.nan, 2), rtol=1e-6)
    with pytest.warns(raptor.RaptorWarning, match="4 of 8 draws"):
        assert float(fit.states([5])["X"][0, 0]) == pytest.approx(2)
    with pytest.raises(raptor.RaptorError, match="at any of the parameter values"):
        fit.predict([20], draws=8)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"actions": {"time": 3, "set": {"X": 0}}}, "before the last sample"),
        ({"actions": {"time": 4, "set": {"X": 0}, "before_sampling": True}}, "before the last sample"),
        ({"actions": {"time": 5, "set": {"Y": 0}}}, "unknown species or parameter 'Y'"),
        ({"actions": {"time": 5, "withdraw": 1}}, "empt"),
        ({"actions": {"time": 5, "set": {"X": 0}, "batch": "other"}}, "batch 'other'"),
        ({"inputs": {"rate": {"time": [0], "value": [1]}}}, "before the last sample"),
        ({"inputs": {"rat": 1}}, "Did you mean 'rate'"),
        ({"parameters": {"rate": 2}}, "for a new batch"),
        ({"batch": "default", "new_batch": True}, "use `like`"),
        ({"like": "other"}, "unknown batch 'other'"),
        ({"draws": 10**9}, "too many"),
    ],
)
def test_bad_what_ifs_are_refused(keywords, message):
    with pytest.raises(raptor.RaptorError, match=message):
        fit_at(tank()).predict([6], **keywords)
