"""The verdict, on made-up draws whose faults are known."""

import numpy as np
import pytest
from scipy import signal

from raptor.plugin import Draws, Finding
from raptor.problem.prior import Prior
from raptor.results.diagnostics import diagnose
from tests.plugins.samplers.formulas import estimated, said

WIDE = Prior([estimated(name, "normal", 0, 100) for name in "ab"])


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape or (4, 1000, 2))


@pytest.mark.parametrize("unit", [1, 1e-20])
def test_the_effective_size_of_an_autoregression(unit):
    u = unit * signal.lfilter([1], [1, -0.6], noise(4, 5000, 2), axis=1)
    found = diagnose(WIDE, Draws(u))
    size = 20_000 * 0.4 / 1.6
    np.testing.assert_allclose(found.columns["ess_bulk"], size, rtol=0.15)
    np.testing.assert_allclose(found.columns["mcse_mean"], unit * 1.25 / np.sqrt(size), rtol=0.1)
    assert (found.passed, found.findings, found.verdict) == (True, (), "The fit passed its checks.")


def test_chains_that_disagree_are_named():
    u = noise()
    u[0, :, 1] += 1
    found = diagnose(WIDE, Draws(u))
    assert "disagree about b:" in said(found, "failure")
    assert "Next step: Take more draws" in found.verdict


def test_one_chain_is_compared_with_itself():
    assert diagnose(WIDE, Draws(noise(1, 2000, 2))).passed
    assert "disagree" in said(
        diagnose(WIDE, Draws(noise(1, 2000, 2) + np.linspace(0, 2, 2000)[:, None])), "failure"
    )


@pytest.mark.parametrize(
    ("draws", "fault"),
    [
        (Draws(noise(4, 3, 2)), "too short"),
        (Draws(noise(2, 20, 2)), "worth as few as"),
        (Draws(noise() * [1, 0]), "never moved in b"),
        (Draws(noise(), partial=True), "interrupted"),
        (Draws(noise(), stats={"diverging": noise(4, 1000) > 2}), "diverged"),
        (Draws(noise(), "resampled", effective_size=2000, pareto_k=0.9), "Pareto k is 0.90"),
        (Draws(noise(), "resampled", effective_size=30), "worth only 30"),
        (Draws(noise(), findings=(Finding("failure", "It went wrong."),)), "It went wrong."),
    ],
)
def test_failures(draws, fault):
    found = diagnose(WIDE, draws)
    assert not found.passed
    assert fault in said(found, "failure")


def test_resampled_draws_get_only_the_size_that_the_sampler_gave():
    columns = diagnose(WIDE, Draws(noise(), "resampled", effective_size=900)).columns
    assert set(columns) == {"ess_bulk", "mcse_mean"}
    np.testing.assert_allclose(columns["ess_bulk"], 900)
    np.testing.assert_allclose(columns["mcse_mean"], 1 / 30, rtol=0.05)


def warned(priors, *columns):
    prior = Prior(priors)
    return said(
        diagnose(prior, Draws(prior.from_natural(np.column_stack(columns))[None], "independent")), "warning"
    )


def test_only_a_posterior_that_reaches_a_bound_is_piled_against_it():
    prior, z = [estimated("k", "uniform", 1, 2)], noise(4000)
    assert "piled against its upper bound, 2" in warned(prior, 2 - 0.01 * np.abs(z))
    assert warned(prior, 1.95 + 0.01 * z) == ""
    assert warned([estimated("k", "lognormal", 0, 3)], np.exp(1.5 * z - 6)) == ""
    assert "piled" not in warned(prior, np.random.default_rng(1).uniform(1, 2, 4000))


def test_what_the_data_did_not_determine():
    priors = [estimated(name, "normal", 0, 1) for name in "abcd"]
    x, y, z, w = noise(4, 4000)
    assert warned(priors, 0.1 * x, 0.1 * y, 0.5 * z, 0.1 * w) == ""
    assert "did not determine c:" in warned(priors, 0.1 * x, 0.1 * y, z, 0.1 * w)
    assert "combination of a and c," in warned(priors, 0.7 * x, 0.1 * y, 0.02 * z - 0.7 * x, 0.1 * w)
    assert "but not each one" in warned(priors, 0.7 * x, 0.1 * y, 0.02 * z - 0.7 * x, 0.1 * w)
    assert "far better than each one" in warned(priors, 0.3 * x, 0.1 * y, 0.03 * x + 0.002 * z, 0.1 * w)
    assert "combination of a and b," in warned(priors, 0.7 * x + 0.2 * y, 0.2 * y - 0.7 * x, 0.1 * z, 0.1 * w)
    assert "combination of a, b and c," in warned(priors, 0.5 * x, 0.5 * y, 0.01 * z - 0.5 * (x + y), 0.1 * w)
    assert warned(priors, np.sign(x) + 0.01 * x, 0.1 * y, 0.1 * z, 0.1 * w) == ""
