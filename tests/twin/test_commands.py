import io

import numpy as np
import pandas as pd
import pytest

import raptor
from tests.cli.running import run
from tests.twin.cases import CHAIN_ROWS, chain_problem, long_table


@pytest.fixture(scope="module")
def fit():
    return raptor.fit(chain_problem(CHAIN_ROWS[:6]), seed=1)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_predict_summarises_the_paths_that_python_gives(capsys, fit, saved):
    done = run(capsys, "predict", saved, "--times", "5:8:3", "--seed", 1, "--draws", 200)
    assert (done.code, done.err) == (0, "")
    table = pd.read_csv(io.StringIO(done.out)).set_index(["batch", "variable", "time"])
    paths = fit.predict([5, 8], seed=1, draws=200)["B"].sel(time=8).values
    expected = [paths.mean(), paths.std(), *np.quantile(paths, [0.05, 0.5, 0.95])]
    np.testing.assert_allclose(table.loc["default", "B", 8], expected)


def test_a_plan_finds_its_tables_beside_it(capsys, fit, saved, tmp_path):
    (tmp_path / "plans").mkdir()
    (tmp_path / "plans" / "doses.csv").write_text("time,dose\n4,5\n")
    plan = tmp_path / "plans" / "plan.toml"
    plan.write_text('[inputs]\nsupply = 1\n[[actions]]\nfile = "doses.csv"\nset = { A = "A + dose" }\n')
    flags = ["--times", 5, "--seed", 1, "--draws", 3, "--paths", "--variable", "A", "--json"]
    done = run(capsys, "predict", saved, "--plan", plan, *flags)
    what_if = {"inputs": {"supply": 1}, "actions": {"time": 4, "set": {"A": "A + 5"}}}
    assert list(done.json()) == ["batch", "draw", "time", "A"]
    np.testing.assert_allclose(done.json()["A"], fit.predict([5], seed=1, draws=3, **what_if)["A"][:, 0])


def test_an_unseeded_forecast_says_its_seed(capsys, saved):
    first = run(capsys, "predict", saved, "--times", 5, "--draws", 5, "--new-batch")
    again = run(
        capsys, "predict", saved, "--times", 5, "--draws", 5, "--new-batch", "--seed", first.err.split()[-1]
    )
    assert first.out == again.out


def test_update_keeps_the_earlier_file(capsys, saved, tmp_path):
    long_table(CHAIN_ROWS[4:]).to_csv(tmp_path / "new.csv", index=False)
    before = saved.read_bytes()
    done = run(capsys, "update", saved, tmp_path / "new.csv", "--seed", 1)
    assert done.code == 0
    assert "count once" in done.err
    assert saved.read_bytes() == before
    assert raptor.open_fit(tmp_path / "fit-updated.nc").problem.batches == chain_problem().batches


@pytest.mark.parametrize(
    ("plan", "flags", "message"),
    [
        ("action = []", [], "Did you mean 'actions'"),
        ("[[actions]\n", [], "not valid TOML"),
        ("", [], "is empty"),
        ("actions = []", ["--variable", "a"], "Did you mean 'A'"),
        ("actions = []", ["--batch", "Z"], "unknown batch 'Z'"),
    ],
)
def test_bad_input_exits_with_one_message(capsys, saved, tmp_path, plan, flags, message):
    (tmp_path / "plan.toml").write_text(plan)
    done = run(capsys, "predict", saved, "--times", 5, "--draws", 5, "--plan", tmp_path / "plan.toml", *flags)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_what_is_the_same_in_every_draw_has_no_sd(capsys, saved, tmp_path):
    (tmp_path / "plan.toml").write_text("[inputs]\nsupply = 1.6\n")
    done = run(
        capsys, "predict", saved, "--times", 6, "--plan", tmp_path / "plan.toml", "--variable", "supply"
    )
    assert done.out.splitlines()[1] == "default,supply,6.0,1.6,0.0,1.6,1.6,1.6"
