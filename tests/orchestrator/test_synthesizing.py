"""Synthetic data sets: their design, their noise, and that they load back."""

import math

import numpy as np
import pandas as pd
import pytest

import raptor
from raptor.plugin import Observable, number, symbol
from tests.plugins.simulators.checks import assert_moments, decay

METHODS = ["ssa", "cle", "lna", "ode"]
DATA = pd.DataFrame(
    {
        "time": [0, 1, 1, 2, 0.5, 3],
        "batch": ["a", "a", "a", "a", "b", "b"],
        "X": [100, 40, 35, None, 60, "<30"],
        "Twice": [None, 80, None, 30, 120, 9],
    }
)


def problem_with(data=DATA, **keys):
    observables = {"X": {"sd": 2}, "Twice": {"formula": "2 * X + 1", "sd": 0.1, "scale": "log"}}
    defaults = {"parameters": {"k": "lognormal(0, 1)"}, "observables": observables}
    return raptor.Problem(decay(), data, **defaults | keys)


def design_of(problem):
    return sorted(
        (b.name, m.time, m.observable, m.censoring) for b in problem.batches for m in b.measurements
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_table_has_the_problems_design_and_loads_back(method, tmp_path):
    problem = problem_with()
    table = raptor.synthesize(problem, method, seed=1)
    table.to_csv(tmp_path / "data.csv", index=False)
    for data in (table, tmp_path / "data.csv"):
        assert design_of(problem_with(data)) == design_of(problem)
    assert table.equals(raptor.synthesize(problem, method, seed=table.attrs["seed"]))
    assert not table.equals(raptor.synthesize(problem, method, seed=2))


def test_it_loads_back_where_the_columns_have_other_headers():
    keys = {"columns": {"time": "Age (h)", "X": "Count", "batch": "Run"}}
    problem = problem_with(DATA.rename(columns=keys["columns"]), **keys)
    assert design_of(problem_with(raptor.synthesize(problem, seed=1), **keys)) == design_of(problem)


def test_it_loads_back_where_times_were_converted():
    keys = {"table": {"time_unit": "h"}}
    problem = problem_with(DATA.rename(columns={"time": "time (min)"}), **keys)
    table = raptor.synthesize(problem, seed=1, parameters={"k": 60})
    assert design_of(problem_with(table, **keys)) == design_of(problem)


def test_a_value_above_a_detection_limit_is_reported():
    assert raptor.synthesize(problem_with(), seed=1, parameters={"k": 0.01}).X.iloc[-1] > 30


@pytest.mark.parametrize("method", ["ssa", "cle", "lna"])
def test_values_share_a_path_and_have_their_own_errors(method):
    problem = problem_with(initial={"X": {"mean": 100, "sd": 5}})
    tables = [raptor.synthesize(problem, method, seed=seed, parameters={"k": 0.5}) for seed in range(600)]
    start, first, second = np.array([table.X[:3] for table in tables], dtype=float).T
    alive = math.exp(-0.5)
    assert_moments(first, 100 * alive, 100 * alive * (1 - alive) + 25 * alive**2 + 4)
    assert_moments(first - second, 0, 8)
    assert_moments(first - alive * start, 0, 100 * alive * (1 - alive) + 4 + 4 * alive**2)


@pytest.mark.parametrize("method", ["ssa", "ode"])
def test_errors_are_added_on_the_observables_scale(method):
    table = raptor.synthesize(problem_with(), method, seed=1, parameters={"k": 0}, times=np.arange(1500))
    assert list(table.batch.unique()) == ["a", "b"]
    assert_moments(np.log(table.Twice), math.log(201), 0.01)
    assert_moments(table.X, 100, 4)


@pytest.mark.parametrize("method", ["ssa", "ode"])
def test_laplace_errors_on_a_log10_scale(method):
    problem = raptor.Problem.from_parts(
        model=decay(k=0).model(),
        observables={"X": Observable("X", symbol("X"), number(0.1), "log10", "laplace")},
    )
    errors = np.log10(raptor.synthesize(problem, method, seed=1, times=np.arange(4000)).X) - 2
    assert_moments(errors, 0, 0.02)
    assert_moments(np.abs(errors), 0.1, 0.01)


def test_without_noise_in_the_path_the_start_is_still_drawn():
    problem = raptor.Problem(decay(), initial={"X": {"mean": 100, "sd": 5}}, observables={"X": {"sd": 0}})
    values = np.array([raptor.synthesize(problem, "ode", seed=seed, times=[0, 1]).X for seed in range(60)])
    assert_moments(values[:, 0], 100, 25)
    np.testing.assert_allclose(values[:, 1], values[:, 0] / math.e, rtol=1e-6)


def test_any_parameter_or_initial_value_can_be_given_and_nothing_is_compiled_again(monkeypatch):
    keys = {"parameters": {"k": {"prior": "lognormal(0, 1)", "per_batch": True}, "gain": 1.0}}
    problem = problem_with(
        observables={"X": {"formula": "gain * X", "sd": 0}}, data=DATA.iloc[:5, :3], **keys
    )
    values = {"k[a]": 0.0, "k[b]": 100.0, "X": 7, "gain": 3}
    assert raptor.synthesize(problem, seed=1, parameters=values).X.tolist() == [21, 21, 21, 0]
    monkeypatch.setattr("raptor_plugins.simulators.kernels.program.compile_kernels", None)
    assert raptor.synthesize(problem, seed=1, parameters=values | {"gain": 2}).X.tolist() == [14, 14, 14, 0]


def test_under_euler_each_batch_starts_from_its_first_row():
    data = pd.DataFrame({"time": [2, 3, 0, 1], "batch": list("aabb"), "X": [500, 200, 30, 10]})
    table = raptor.synthesize(raptor.Problem(decay(), data, likelihood="euler"), seed=1)
    assert table.X[[0, 2]].tolist() == [500, 30]


def test_under_euler_an_action_before_the_first_row_still_sets_volumes_and_parameters():
    net = raptor.Network()
    net.compartments(V=1)
    net.species(X=10, concentration=True)
    net.parameters(source=0)
    net.reaction("-> X", rate="source")
    actions = [{"time": 1, "feed": 3}, {"time": 1, "set": {"source": 8}}]
    data = pd.DataFrame({"time": [2, 3], "X": [5, 6]})
    problem = raptor.Problem(net, data, likelihood="euler", actions=actions)
    assert raptor.synthesize(problem, "ode", seed=1).X.tolist() == pytest.approx([5, 5 + 8 / 4])


def test_a_value_that_a_log_scale_cannot_hold_is_left_blank_with_a_warning():
    problem = raptor.Problem(decay(), observables={"X": {"sd": 0.1, "scale": "log"}})
    with pytest.warns(raptor.RaptorWarning, match="1 simulated values of 'X' are left blank"):
        assert raptor.synthesize(problem, seed=1, times=[0, 100]).X.isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("given", "keys", "message"),
    [
        (decay().model, {}, "takes a Problem"),
        (lambda: problem_with(None), {}, "Give `times`"),
        (lambda: raptor.Problem(decay()), {"times": [1]}, "no observable"),
        (problem_with, {"parameters": {"kk": 1}}, "Did you mean 'k'"),
        (problem_with, {"parameters": {"k": -1}}, "'k' is negative"),
        (problem_with, {"times": [2, 1]}, "increasing"),
        (problem_with, {"step_size": 1}, "no option 'step_size'"),
        (problem_with, {"max_events": 5}, "batch 'a', time .* more than 5 reaction events"),
    ],
)
def test_bad_input(given, keys, message):
    with pytest.raises(raptor.RaptorError, match=message):
        raptor.synthesize(given(), **keys)
