import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raptor
from tests.benchmarks.paper.__main__ import PARTS, main
from tests.benchmarks.paper.part import Part, run_part
from tests.benchmarks.paper.quadrature import distance, even_levels, exact_quantiles


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    output = tmp_path_factory.mktemp("study")
    main(["--quick", "--output", str(output)])
    return output / "quick"


def saved(folder, part, *cell):
    lines = map(json.loads, (folder / f"{part}.jsonl").read_text().splitlines())
    found = [values for key, _, values in lines if tuple(key[: len(cell)]) == cell]
    assert found
    return found


def test_every_part_writes_its_table_and_figures(quick):
    for name in PARTS:
        assert "| --- |" in (quick / f"{name}.md").read_text(encoding="utf-8")
    assert len(list((quick / "images").glob("*.png"))) == 5


@pytest.mark.parametrize("intervals", [4, 8, 16])
def test_one_stage_and_two_reach_the_same_gaussian(quick, intervals):
    one, two = (saved(quick, "stages", intervals, 0.25, name) for name in ("ld-lna-one-stage", "ld-lna"))
    for first, second in zip(one, two, strict=True):
        for key in ("lambda_max", "k_cat", "noise_var"):
            assert first[key] == pytest.approx(second[key], rel=0.01)


def test_more_data_narrow_the_posterior_and_shorten_the_search(quick):
    for few, many in zip(saved(quick, "lotka-volterra", 10), saved(quick, "lotka-volterra", 50), strict=True):
        assert many["lambda_max"] < few["lambda_max"] / 2
        assert many["iterations"] < few["iterations"]


def test_short_diffusion_steps_come_nearer_to_exact_paths(quick):
    exact, long, short = (np.array(saved(quick, "paths", step)[0]["quartiles"]) for step in (0, 2, 0.1))
    assert np.abs(short - exact).mean() < np.abs(long - exact).mean() / 3


def test_auto_agrees_with_quadrature(quick):
    # 4000 independent draws are about 0.02 sd from their own distribution.
    assert max(run["auto"]["distance"] for run in saved(quick, "coverage")) < 0.1


def test_quadrature_gives_a_posterior_that_is_known():
    net = raptor.Network("still")
    net.species(X=0)
    net.parameters(a=0, b=0)
    problem = raptor.Problem(
        net,
        pd.DataFrame({"time": [0], "A": [2.0], "B": [-1.0]}),
        parameters={"a": "normal(0, 1)", "b": "normal(0, 1)"},
        observables={"A": {"formula": "a + X", "sd": 1}, "B": {"formula": "b + X", "sd": 0.5}},
    )
    levels = even_levels(1000)
    known = {"a": stats.norm.ppf(levels, 1, 0.5**0.5), "b": stats.norm.ppf(levels, -0.8, 0.2**0.5)}
    assert distance(exact_quantiles(problem, levels), known) < 0.005
    assert distance({**known, "a": known["a"] + 0.5**0.5}, known) == pytest.approx(1, abs=0.005)


def test_a_killed_run_resumes_where_it_stopped(tmp_path):
    asked = []

    def measure(replication, size):
        asked.append((size, replication))
        return {"value": size + replication}

    part = Part("sums", "Sums", measure, None, ((10,), (20,)), 2, ())
    run_part(part, part.cells, 1, tmp_path)
    with (tmp_path / "sums.jsonl").open("a") as file:
        file.write('[[10], 1, {"val')
    for _ in range(2):
        results = run_part(part, part.cells, 2, tmp_path)
    assert asked == [(10, 0), (20, 0), (10, 1), (20, 1)]
    assert [run["value"] for run in results[20,]] == [20, 21]
