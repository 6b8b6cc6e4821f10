import pickle
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import raptor
from tests.twin.cases import CHAIN_ROWS, chain_problem, chain_system, fit_at, long_table, sds_of

DOSE = {"set": {"A": "0.5 * A + 6"}}


def assert_state(estimate, system, rows):
    mean, covariance = system.given(rows, [estimate.time])
    found = [[each[name] for name in "AB"] for each in (estimate.mean, estimate.sd)]
    np.testing.assert_allclose(found, [*mean, *sds_of(covariance)], rtol=2e-4)


def test_each_step_equals_the_joint_gaussian(backend):
    sensor, system = raptor.Estimator(chain_problem(CHAIN_ROWS[:2]), backend=backend), chain_system()
    for count, (time, name, value) in enumerate(CHAIN_ROWS[2:], start=2):
        estimate = sensor.measure(time, {name: value})
        assert_state(estimate, system, CHAIN_ROWS[: count + 1])
        mean, covariance = system.given(CHAIN_ROWS[:count], [time])
        row, sd = system.observables[name]
        expected = norm(row @ mean[0], np.sqrt(row @ covariance @ row + sd**2))
        (innovation,) = estimate.innovations
        assert (innovation.predicted, innovation.sd) == pytest.approx(
            (expected.mean(), expected.std()), rel=2e-4
        )
        assert innovation.probability == pytest.approx(
            2 * min(expected.cdf(value), expected.sf(value)), abs=1e-3
        )
    assert_state(sensor.estimate(7.5), system, CHAIN_ROWS)
    assert sensor.time == 4


@pytest.mark.parametrize("together", [True, False])
def test_it_agrees_with_the_batch_filter_on_nonlinear_and_censored_values(together):
    observables = {"B": {"sd": 0.1, "scale": "log"}, "Sum": {"formula": "sqrt(A * B)", "sd": "0.05 * A"}}
    rows = [(1.0, "B", 4.0), (1.0, "B", 4.6), (1.0, "Sum", 5.0), (3.5, "Sum", 7.0), (3.5, "B", "<6.5")]
    sensor = raptor.Estimator(chain_problem(None, observables=observables))
    for time, group in groupby(rows, key=lambda row: row[0]):
        values = long_table(list(group)).groupby("observable", sort=False)["value"].agg(list).to_dict()
        for part in [values] if together else [{name: it} for name in values for it in values[name]]:
            estimate = sensor.measure(time, part)
    batch = fit_at(chain_problem(rows, observables=observables)).states([3.5], kind="filtered")
    for name in batch:
        assert [estimate.mean[name], estimate.sd[name]] == pytest.approx(batch[name][:2, 0].values, rel=1e-6)


def test_parameter_draws_are_weighed_by_their_predictions():
    rates = (0.3, 0.5)
    sensor = raptor.Estimator(fit_at(chain_problem(CHAIN_ROWS[:1]), *({"k": k} for k in rates), copies=1))
    for time, name, value in CHAIN_ROWS[1:]:
        estimate = sensor.measure(time, {name: value})
    weights = np.exp([chain_system(k).log_likelihood(CHAIN_ROWS) for k in rates])
    weights /= weights.sum()
    means = [chain_system(k).given(CHAIN_ROWS, [4.0])[0][0, 0] for k in rates]
    assert estimate.mean["A"] == pytest.approx(weights @ means, rel=1e-4)
    assert estimate.effective_draws == pytest.approx(1 / (weights @ weights), rel=1e-3)


def test_it_warns_when_the_draws_run_out():
    fit = fit_at(chain_problem(None, initial={}), *({"k": k} for k in np.geomspace(0.01, 10, 12)), copies=1)
    with pytest.warns(raptor.RaptorWarning, match="fit.update"):
        raptor.Estimator(fit).measure(1, {"B": 4.3})


@pytest.mark.parametrize("sent", [0, 1, 2])
def test_a_planned_action_happens_once_however_often_it_is_sent(sent):
    sensor = raptor.Estimator(chain_problem())
    for _ in range(sent):
        sensor.act(6, **DOSE)
    assert_state(sensor.estimate(7), chain_system(), CHAIN_ROWS)


def test_an_action_can_be_unplanned_or_correct_the_plan():
    sensor, system = raptor.Estimator(chain_problem()), chain_system(actions=(3.0, 5.0, 6.0))
    sensor.act(5, **DOSE)
    sensor.act(6, set={"A": "(1 / 4) * A + 1"})
    system.actions[6.0] = (np.diag([0.25, 1]), np.array([1.0, 0]))
    assert_state(sensor.estimate(7), system, CHAIN_ROWS)
    unplanned = raptor.Estimator(chain_problem(), actions=[])
    assert_state(unplanned.estimate(7), chain_system(actions=(3.0,)), CHAIN_ROWS)


def test_an_action_that_may_double_a_planned_one_is_warned_of():
    with pytest.warns(raptor.RaptorWarning, match="both are applied"):
        raptor.Estimator(chain_problem()).act(6, set={"A": "A + 6"})


def test_new_kinds_of_action_and_input_keep_the_state(backend):
    """The filter first holds `supply` as a number, then as a value, and at last as part of the state."""
    inputs = {"k": {"time": [0, 8], "value": [0.4, 0.2], "interpolation": "linear"}}
    keys = {"parameters": {"loose": "normal(0, 1)"}, "system_size": "exp(loose)", "inputs": inputs}
    sensor = raptor.Estimator(chain_problem(**keys), backend=backend)
    sensor.set_inputs(4.5, {"supply": 3})
    sensor.act(5, set={"B": "B + 1"})
    sensor.act(5, set={"supply": "0.2 * B"})
    estimate = sensor.measure(7, {"B": 12.0})
    actions = [
        {"time": [3, 6], **DOSE},
        {"time": 4.5, "set": {"supply": 3}},
        {"time": 5, "set": {"B": "B + 1"}},
        {"time": 5, "set": {"supply": "0.2 * B"}},
    ]
    batch = fit_at(chain_problem([*CHAIN_ROWS, (7.0, "B", 12.0)], actions=actions, **keys)).states([7])
    for name in ("A", "B", "supply", "k"):
        assert [estimate.mean[name], estimate.sd[name]] == pytest.approx(batch[name][:2, 0].values, rel=2e-4)
    sensor.set_inputs(7, {"k": 0.9})
    assert [sensor.estimate(time).mean["k"] for time in (7.9, 8)] == pytest.approx([0.9, 0.2])


def test_an_implausible_value_is_flagged_and_can_be_left_out():
    values = {"B": 40.0, "Sum": 17.0}
    flagged = raptor.Estimator(chain_problem()).measure(5, values)
    assert flagged.implausible
    assert_state(flagged, chain_system(), [*CHAIN_ROWS, (5.0, "B", 40.0), (5.0, "Sum", 17.0)])
    skipped = raptor.Estimator(chain_problem(), skip_implausible=True).measure(5, values)
    judged = {each.observable: (each.implausible, each.used) for each in skipped.innovations}
    assert judged == {"B": (True, False), "Sum": (False, True)}
    assert_state(skipped, chain_system(), [*CHAIN_ROWS, (5.0, "Sum", 17.0)])
    for limit, is_implausible in {"<1": True, ">1": False, "<40": False, ">40": True}.items():
        assert raptor.Estimator(chain_problem()).measure(5, {"B": limit}).implausible == is_implausible


def test_refused_input_changes_nothing():
    sensor = raptor.Estimator(chain_problem())
    sensor.act(5, **DOSE)
    before = sensor.estimate(7)
    for call, message in [
        (lambda: sensor.measure(4.5, {"B": 9}), "is past"),
        (lambda: sensor.act(4.5, **DOSE), "is past"),
        (lambda: sensor.estimate(1), "is past"),
        (lambda: sensor.measure(5, {"B": 9}), "Send the sample first"),
        (lambda: sensor.act(5, before_sampling=True, **DOSE), "too late"),
        (lambda: sensor.measure(8, {"B": 9, "sum": 1}), "Did you mean 'Sum'"),
        (lambda: sensor.measure(8, {"B": "high"}), "a number or a limit"),
        (lambda: sensor.measure(8, {"B": np.inf}), "finite"),
        (lambda: sensor.measure(np.nan, {"B": 9}), "finite"),
        (lambda: sensor.measure(8, 9), "by observable"),
        (lambda: sensor.act(8, set={"C": 1}), "unknown species or parameter 'C'"),
        (lambda: sensor.act(8, withdraw=2), "empt"),
        (lambda: sensor.act(8, withdraw="A"), "empties the vessel"),
        (lambda: sensor.set_inputs(8, {"suply": 1}), "Did you mean 'supply'"),
    ]:
        with pytest.raises(raptor.RaptorError, match=message):
            call()
    after = sensor.estimate(7)
    assert sensor.time == 5
    assert [after.mean[name] for name in before.mean] == pytest.approx(list(before.mean.values()), rel=1e-4)


def test_missing_values_drop_out():
    estimate = raptor.Estimator(chain_problem()).measure(5, pd.Series({"B": np.nan, "Sum": 17.0}))
    assert_state(estimate, chain_system(), [*CHAIN_ROWS, (5.0, "Sum", 17.0)])


def test_a_saved_estimator_goes_on_exactly(tmp_path):
    sensor = raptor.Estimator(fit_at(chain_problem(), {"k": 0.35}, {"k": 0.45}), threshold=0.2)
    sensor.set_inputs(4.2, {"supply": 2.5})
    sensor.act(4.5, **DOSE)
    sensor.measure(5, {"B": 10.0})
    sensor.save(tmp_path / "sensor.json")
    copies = [raptor.Estimator.open(tmp_path / "sensor.json"), pickle.loads(pickle.dumps(sensor))]
    expected = [sensor.measure(5, {"Sum": 21.0}), sensor.measure(7, {"B": 13.0})]
    for copy in copies:
        assert [copy.measure(5, {"Sum": 21.0}), copy.measure(7, {"B": 13.0})] == expected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "[]", "not a saved estimator"),
        (lambda text: text.replace('"raptor_estimator": 1', '"raptor_estimator": 2'), "newer"),
        (lambda text: text.replace('"log_weights": [', '"log_weights": [0, '), "do not fit together"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    path = tmp_path / "sensor.json"
    raptor.Estimator(chain_problem()).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(raptor.RaptorError, match=message):
        raptor.Estimator.open(path)


def test_a_wild_value_is_named_as_the_cause_of_a_collapse():
    sensor = raptor.Estimator(raptor.fit(chain_problem(CHAIN_ROWS[:6]), seed=1))
    with pytest.warns(raptor.RaptorWarning, match="B was 900 where .* skip_implausible=True"):
        now = sensor.measure(6, {"B": 900})
    header, *rows, last = str(now).splitlines()
    assert header.split() == ["at", "time", "6", "mean", "sd"]
    assert [row.split()[0] for row in rows] == list(now.mean)
    assert last.startswith("Implausible: B was 900")
