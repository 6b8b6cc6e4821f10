"""LD-LNA, against closed forms and the published recursions."""

import math
import re

import casadi as ca
import numpy as np
import pytest

from raptor import RaptorError
from raptor.plugin import Gaussian
from raptor.testing.targets import GammaTarget, NormalTarget
from tests.plugins.samplers.formulas import FormulaTarget, estimated, normal, said, sample

MEAN, COVARIANCE = np.array([1.0, -2.0]), np.array([[0.25, 0.3], [0.3, 1.0]])
BOTH = pytest.mark.parametrize("name", ["ld-lna", "ld-lna-one-stage"])


@BOTH
@pytest.mark.parametrize("options", [{}, {"step_size": 0.05, "tolerance": 1e-8}])
def test_a_normal_posterior_is_found_exactly(name, options):
    drawn, _, diagnostics = sample(name, NormalTarget(MEAN, COVARIANCE), **options)
    np.testing.assert_allclose(drawn.gaussians[0].mean, MEAN, atol=2e-3)
    np.testing.assert_allclose(drawn.gaussians[0].covariance, COVARIANCE, atol=1e-6)
    assert drawn.details["lambda_max"] == pytest.approx(np.linalg.eigvalsh(COVARIANCE)[-1])
    assert drawn.details["log_evidence"] == pytest.approx(0, abs=1e-3)
    assert diagnostics.passed
    assert "r_hat" not in diagnostics.columns


@BOTH
def test_a_skewed_posterior_gets_its_laplace_approximation_and_is_told_apart(name):
    drawn, _, diagnostics = sample(name, GammaTarget(2, 4))
    assert drawn.gaussians[0].mean == pytest.approx(math.log(0.5), abs=2e-3)
    assert drawn.gaussians[0].covariance == pytest.approx(0.5, rel=2e-3)
    assert not diagnostics.passed
    assert "auto" in diagnostics.verdict
    assert "log_evidence" not in drawn.details


@BOTH
def test_fixed_steps_are_the_published_recursions(name):
    """For gamma(2, 4) in log x, the gradient is 2 - 4x and the Hessian -4x."""
    h, u, psi, path = 0.1, 0.3, 0.7, []
    for _ in range(5):
        path.append(u)
        u += h * (2 - 4 * math.exp(u))
    for at in path if name == "ld-lna-one-stage" else [u] * 5:
        psi += h * (2 * psi * -4 * math.exp(at) + 2)
    start = Gaussian(np.array([0.3]), np.array([[0.7]]), 0.0)
    drawn, _, diagnostics = sample(name, GammaTarget(2, 4), start=start, step_size=h, max_iterations=5)
    assert (drawn.gaussians[0].mean, drawn.gaussians[0].covariance) == (pytest.approx(u), pytest.approx(psi))
    assert drawn.details["iterations"] == drawn.details["covariance_iterations"] == 5
    assert "stopped short" in said(diagnostics, "failure")


def test_fixed_steps_stop_at_the_first_move_within_the_tolerance():
    drawn, _, _ = sample("ld-lna", NormalTarget([0], [[1]]), start={"x1": 1}, step_size=0.5, tolerance=1e-3)
    assert drawn.details["iterations"] == 10  # The moves halve, and 2 ** -10 is the first below 0.001.


@BOTH
@pytest.mark.parametrize("step_size", [0.2, 5.0])
def test_an_unstable_step_is_explained(name, step_size):
    with pytest.raises(RaptorError, match="step_size"):
        sample(name, NormalTarget(MEAN, COVARIANCE), step_size=step_size)


@BOTH
def test_separate_modes_are_reported(name):
    target = FormulaTarget([estimated("a", "normal", 0.5, 3)], lambda a: normal(a * a, 9, 0.5))
    drawn, _, diagnostics = sample(name, target, starts=12)
    assert [round(float(gaussian.mean[0])) for gaussian in drawn.gaussians] == [3, -3]
    assert drawn.details["modes"] == 2
    assert "more than one mode" in said(diagnostics, "failure")


@BOTH
def test_a_flat_direction_is_named(name):
    """The likelihood cancels the prior's curvature along b + c."""
    priors = [estimated(each, "normal", 0, 1) for each in "abc"]
    target = FormulaTarget(
        priors, lambda a, b, c: normal(a, 1, 0.1) + normal(b - c, 0, 0.1) + (b + c) ** 2 / 4
    )
    with pytest.raises(RaptorError, match=r"not negative definite along b, c\."):
        sample(name, target)


def test_a_start_on_a_saddle_is_left():
    target = FormulaTarget([estimated("a", "normal", 0, 3)], lambda a: normal(a * a, 9, 0.5))
    drawn, _, _ = sample("ld-lna", target, start={"a": 0})
    assert abs(drawn.gaussians[0].mean[0]) == pytest.approx(3, abs=0.01)


@BOTH
def test_a_wide_prior_that_mostly_fails(name):
    def log_likelihood(a, b):
        usable = ca.logic_and(ca.fabs(ca.log10(a)) < 0.7, ca.fabs(ca.log10(b) - 2) < 0.7)
        return ca.if_else(usable, normal(a, 2, 0.01) + normal(b / a, 30, 0.2), math.nan)

    target = FormulaTarget([estimated(each, "loguniform", 1e-5, 1e5) for each in "ab"], log_likelihood)
    _, rows, diagnostics = sample(name, target)
    np.testing.assert_allclose(rows.mean(axis=0), [2, 60], rtol=1e-3)
    assert diagnostics.passed


@BOTH
def test_solver_noise_does_not_stall_the_search(name):
    class Noisy(NormalTarget):
        def value_and_grad(self, u):
            value, gradient = super().value_and_grad(u)
            return value + 1e-5 * math.sin(1e9 * u[0]), gradient + 1e-4 * np.cos(1e9 * u)

    drawn, _, diagnostics = sample(name, Noisy(MEAN, COVARIANCE))
    np.testing.assert_allclose(drawn.gaussians[0].mean, MEAN, atol=0.01)
    assert drawn.details["iterations"] < 40
    assert diagnostics.passed


def test_starts_are_added_when_they_disagree():
    def rugged(a, b):
        return 40 * ca.cos(a) + 40 * ca.cos(b) - 0.4 * (a - 2 * math.pi) ** 2 - 0.4 * b**2

    drawn, _, _ = sample("ld-lna", FormulaTarget([estimated(n, "uniform", -20, 20) for n in "ab"], rugged))
    assert drawn.details["starts"] > 4
    assert 40 / (1 + np.exp(-drawn.gaussians[0].mean)) - 20 == pytest.approx([2 * math.pi, 0], abs=0.01)


def test_draws_stay_inside_the_prior_under_the_log_transform():
    target = FormulaTarget(
        [estimated("k", "uniform", 0.1, 0.9, transform="log")], lambda k: normal(k, 0.7, 0.15)
    )
    _, rows, _ = sample("ld-lna", target)
    assert 0.1 < rows.min() < 0.85 < rows.max() < 0.9


def test_nowhere_to_start():
    with pytest.raises(RaptorError, match=r"cannot be computed at any of .* At x1 = "):
        sample("ld-lna", NormalTarget([0], [[1]], edge=-1e9))


@BOTH
def test_a_posterior_that_is_highest_at_an_edge_has_no_gaussian_to_trust(name):
    assert "still rising at an edge" in said(sample(name, NormalTarget([0], [[1]], edge=-1))[2], "failure")


def test_errors_are_not_understated_when_the_posterior_has_a_longer_tail():
    """Inverse-gamma(6, 1) has mean 0.2 and sd 0.1. The Gaussian in log x is N(-log 6, 1 / 6)."""
    prior = estimated("x", "loguniform", 1e-9, 1e9, transform="log")
    target = FormulaTarget([prior], lambda x: -6 * ca.log(x) - 1 / x)
    mean = math.exp(1 / 12) / 6
    true_errors = (0.2 - mean) / 0.1, 100 * (1 - mean * math.sqrt(math.expm1(1 / 6)) / 0.1)
    texts = " ".join(sample("ld-lna", target, 200, seed=seed)[0].findings[-1].message for seed in range(60))
    errors = np.array(re.findall(r"out by about (\S+) sd and its sd by (\d+)%", texts), dtype=float)
    assert len(errors) >= 30
    assert (np.abs(errors.mean(axis=0) - true_errors) < 4 * errors.std(axis=0) / math.sqrt(len(errors))).all()


def test_a_gaussian_that_is_exact_passes_however_long_its_tail_on_the_natural_scale():
    target = FormulaTarget([estimated("x", "lognormal", 0, 3)], lambda x: 0 * x)
    assert "matches the posterior well" in said(sample("ld-lna", target)[2], "note")
