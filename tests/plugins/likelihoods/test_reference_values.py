import json

import pytest

import raptor
from tests.derivatives import BACKENDS, assert_backends_agree, assert_exact_derivatives

PROBLEMS = [
    "enzyme",
    "enzyme-dense",
    "enzyme-size-5",
    "enzyme-sparse",
    "eyam",
    "gene-network",
    "lotka-volterra",
    "medium-exchange",
]


def load(shared, name):
    folder = shared / "problems" / name
    return raptor.load(folder / "problem.toml"), json.loads((folder / "expected.json").read_text())[
        "log_likelihood"
    ]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_log_likelihoods_agree_with_the_reference(shared, name, backend):
    problem, points = load(shared, name)
    for point in points:
        assert problem.log_likelihood(point["at"], backend=backend) == pytest.approx(point["value"], abs=1e-4)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_target_is_the_likelihood_times_the_prior_with_exact_derivatives(shared, name):
    problem, points = load(shared, name)
    target = problem.target("native")
    u = target.unconstrain(points[0]["at"])
    assert target.value(u) - target.prior.log_density(u) == pytest.approx(points[0]["value"], abs=1e-4)
    assert_exact_derivatives(target, u)


@pytest.mark.parametrize("name", ["enzyme-sparse", "eyam", "lotka-volterra", "medium-exchange"])
def test_the_backends_agree_on_derivatives(shared, name):
    problem, points = load(shared, name)
    assert_backends_agree(problem, problem.prior.unconstrain(points[0]["at"]))
