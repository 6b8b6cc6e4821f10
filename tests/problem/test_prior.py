import math
import pickle
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

from raptor import RaptorError, UnsupportedError
from raptor.model.parser import parse_call
from raptor.problem.families import FAMILIES
from raptor.problem.parts import Estimated
from raptor.problem.prior import Prior
from raptor.problem.special import log_gamma, log_normal_cdf

INF = math.inf
REFERENCES = {
    "uniform(-1, 3)": stats.uniform(-1, 4),
    "loguniform(0.001, 50)": stats.loguniform(0.001, 50),
    "normal(0.5, 2)": stats.norm(0.5, 2),
    "lognormal(-1, 0.7)": stats.lognorm(0.7, scale=math.exp(-1)),
    "halfnormal(1.5)": stats.halfnorm(scale=1.5),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=1 / 3),
    "exponential(2)": stats.expon(scale=0.5),
    "beta(0.7, 3)": stats.beta(0.7, 3),
    "laplace(0.4, 2)": stats.laplace(0.4, 2),
    "loglaplace(-1, 0.5)": stats.loglaplace(2, scale=math.exp(-1)),
    "cauchy(1, 0.3)": stats.cauchy(1, 0.3),
    "rayleigh(0.8)": stats.rayleigh(scale=0.8),
    "chisquare(3)": stats.chi2(3),
}
BOUNDS = [(-INF, INF), (0.2, INF), (-INF, 0.6), (0.2, 0.6), (0.7, 0.95)]


def estimated(name, text, nominal=math.nan, **options):
    return Estimated(name, *parse_call(text), nominal, **options)


def single(text, **options):
    return Prior([estimated("x", text, **options)])


def derivatives(prior):
    u = ca.SX.sym("u", len(prior.names))
    natural, log_density = prior.symbolic(u)
    hessian, gradient = ca.hessian(log_density, u)
    function = ca.Function("f", [u], [ca.jacobian(natural, u), log_density, gradient, hessian])
    return lambda at: [np.array(each) for each in function(at)]


@pytest.mark.parametrize(("lower", "upper"), BOUNDS)
@pytest.mark.parametrize("text", REFERENCES)
def test_density_median_and_draws_agree_with_scipy(text, lower, upper):
    prior, reference = single(text, lower=lower, upper=upper), REFERENCES[text]
    below, mass = reference.cdf(lower), reference.cdf(upper) - reference.cdf(lower)
    at = derivatives(prior)
    for u in (-2.0, 0.0, 1.3):
        (x,) = prior.to_natural([u])
        expected = reference.logpdf(x) - math.log(mass) + math.log(abs(at(u)[0].item()))
        assert prior.log_density([u]) == pytest.approx(expected, abs=1e-10)
    assert prior.nominal[0] == pytest.approx(reference.ppf(below + mass / 2))
    draws = prior.to_natural(prior.draw(np.random.default_rng(1), 2000))[:, 0]
    assert stats.kstest((reference.cdf(draws) - below) / mass, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("lower", "upper"), [(40, INF), (-INF, -40), (40, 40.1), (-40.1, -40), (3.4, 3.6)])
def test_truncation_far_in_a_tail_is_normalised(lower, upper):
    prior = single("normal(0, 1)", lower=lower, upper=upper)
    total, _ = integrate.quad(lambda u: math.exp(prior.log_density([u])), -40, 40, points=[-4, 0], limit=200)
    assert total == pytest.approx(1, abs=1e-8)
    draws = prior.to_natural(prior.draw(np.random.default_rng(2), 2000))[:, 0]
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 1e-4


def test_the_transform_follows_the_bounds():
    assert single("uniform(1, 5)").unconstrain({"x": 2}) == pytest.approx([special.logit(0.25)])
    assert single("loguniform(1, 5)").unconstrain({"x": 2}) == pytest.approx([special.logit(0.25)])
    assert single("normal(0, 1)", lower=1).unconstrain({"x": 4}) == pytest.approx([math.log(3)])
    assert single("normal(0, 1)", upper=1).unconstrain({"x": -2}) == pytest.approx([math.log(3)])
    assert single("normal(0, 1)").unconstrain({"x": -2}) == pytest.approx([-2])


def test_a_log_transform_has_no_density_outside_the_support():
    prior = single("uniform(0.1, 0.9)", transform="log")
    u = np.log([[0.05], [0.5], [0.95]])
    assert prior.to_natural(u) == pytest.approx(np.exp(u))
    assert prior.log_density(u) == pytest.approx([-INF, math.log(0.5 / 0.8), -INF])


@pytest.mark.parametrize("text", REFERENCES)
@pytest.mark.parametrize("u", [-700.0, 700.0])
def test_bounded_priors_stay_finite_far_out(text, u):
    assert all(np.isfinite(each).all() for each in derivatives(single(text, lower=0, upper=1))(u))


@pytest.mark.parametrize("text", REFERENCES)
@pytest.mark.parametrize("u", [-700.0, 700.0])
def test_unbounded_priors_stay_finite_where_a_float_can_hold_them(text, u):
    prior = single(text)
    if u > 0 and text.startswith(("halfnormal", "rayleigh")):
        assert prior.log_density([u]) == -INF  # about -exp(1400)
    else:
        assert all(np.isfinite(each).all() for each in derivatives(prior)(u))


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.sampled_from(list(REFERENCES)), st.sampled_from(BOUNDS), st.floats(-12, 12))
def test_transforms_invert_and_keep_within_bounds(text, bounds, u):
    prior = single(text, lower=bounds[0], upper=bounds[1])
    x = prior.to_natural([u])
    assert bounds[0] < x[0] < bounds[1]
    assert prior.from_natural(x) == pytest.approx([u], abs=1e-8)


@pytest.fixture(scope="module")
def hierarchy():
    return Prior(
        [
            estimated("seed", "normal(typical, spread)", lower=0, per_batch=True),
            estimated("share", "uniform(0, seed)", per_batch=True),
            estimated("rate", "gamma(1 + typical, 2)"),
            estimated("typical", "lognormal(0, 0.5)"),
            estimated("spread", "halfnormal(1)"),
        ],
        ["A", "B"],
    )


def test_hierarchical_density_is_the_product_of_conditionals(hierarchy):
    assert hierarchy.names == ("seed[A]", "seed[B]", "share[A]", "share[B]", "rate", "typical", "spread")
    assert hierarchy.indices("B") == (1, 3, 4, 5, 6)
    at = derivatives(hierarchy)
    for u in [np.zeros(7), *np.random.default_rng(3).normal(size=(3, 7))]:
        x = hierarchy.to_natural(u)
        typical, spread = x[5:]
        expected = (
            stats.truncnorm(-typical / spread, INF, typical, spread).logpdf(x[:2]).sum()
            - np.log(x[:2]).sum()
            + stats.gamma(1 + typical, scale=0.5).logpdf(x[4])
            + stats.lognorm(0.5).logpdf(typical)
            + stats.halfnorm().logpdf(spread)
        )
        jacobian, _, gradient, hessian = at(u)
        assert hierarchy.log_density(u) == pytest.approx(expected + np.linalg.slogdet(jacobian)[1])
        assert hierarchy.from_natural(x) == pytest.approx(u)
        steps = 1e-5 * np.eye(7)
        slopes = (hierarchy.log_density(u + steps) - hierarchy.log_density(u - steps)) / 2e-5
        assert gradient.ravel() == pytest.approx(slopes, rel=1e-5, abs=1e-6)
        curvatures = np.hstack([(at(u + step)[2] - at(u - step)[2]) / 2e-5 for step in steps])
        assert hessian == pytest.approx(curvatures, rel=1e-5, abs=1e-6)


def test_hierarchical_draws_follow_their_parents(hierarchy):
    x = hierarchy.to_natural(hierarchy.draw(np.random.default_rng(4), 3000))
    typical, spread = x[:, 5], x[:, 6]
    for levels in (
        stats.truncnorm(-typical / spread, INF, typical, spread).cdf(x[:, 1]),
        x[:, 3] / x[:, 1],
        stats.gamma(1 + typical, scale=0.5).cdf(x[:, 4]),
    ):
        assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_missing_values_are_drawn_given_the_others(hierarchy):
    given = np.tile([1, np.nan, 0.5, np.nan, 2, 3, 0.2], (2000, 1))
    x = hierarchy.completed(np.random.default_rng(6), given)
    assert (x == given)[:, [0, 2, 4, 5, 6]].all()
    assert stats.kstest(x[:, 1], stats.norm(3, 0.2).cdf).pvalue > 1e-4
    assert stats.kstest(x[:, 3] / x[:, 1], "uniform").pvalue > 1e-4


def test_a_name_alone_sets_every_batch_and_priors_pickle(hierarchy):
    copy = pickle.loads(pickle.dumps(hierarchy))
    assert copy.natural_values({"seed[A]": 3, "seed": 2})[:2].tolist() == [3, 2]
    assert copy.nominal.tolist() == hierarchy.nominal.tolist()
    assert copy.log_density(np.zeros((2, 3, 7))).shape == (2, 3)


def test_a_negative_scale_has_no_density_and_is_never_drawn():
    prior = Prior([estimated("s", "normal(1, 1)"), estimated("x", "normal(0, s)")])
    assert prior.log_density([-1.0, 0.0]) == -INF
    assert (prior.draw(np.random.default_rng(5), 500)[:, 0] > 0).all()


@pytest.mark.parametrize(("nominal", "start"), [(0, 0.002), (2, 1.998), (7, 1), (0.5, 0.5)])
def test_a_nominal_value_on_or_outside_a_bound_still_gives_a_start(nominal, start):
    prior = single("uniform(0, 2)", nominal=nominal)
    assert prior.natural_values({}).tolist() == [nominal]
    assert prior.to_natural(prior.unconstrain({})) == pytest.approx([start])


def test_given_values_may_touch_a_bound_but_not_pass_it():
    prior = single("uniform(0, 2)")
    assert prior.to_natural(prior.unconstrain({"x": 2})).tolist() == [2]
    with pytest.raises(RaptorError, match="x = 3 is outside its prior"):
        prior.unconstrain({"x": 3})
    with pytest.raises(RaptorError, match="Did you mean 'x'"):
        prior.unconstrain({"X": 1})
    with pytest.raises(RaptorError, match="finite number"):
        prior.unconstrain({"x": "1"})
    with pytest.raises(RaptorError, match="expected 1 values"):
        prior.to_natural([1, 2])


def test_a_prior_of_no_parameters_is_trivial():
    prior = Prior([])
    assert prior.log_density(prior.unconstrain({})) == 0
    assert prior.to_natural(prior.draw(np.random.default_rng(0), 3)).shape == (3, 0)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("uniform(2, 1)", {}, "a must be less than b"),
        ("uniform(0, inf)", {}, "b must be finite"),
        ("loguniform(0, 1)", {}, "a must be positive"),
        ("normal(0, -1)", {}, "sd must be positive"),
        ("lognormal(log(-1), 1)", {}, "mu must be finite"),
        ("normal(0)", {}, r"normal\(mean, sd\)"),
        ("lognorm(0, 1)", {}, "Did you mean 'lognormal'"),
        ("normal(0, 1)", {"lower": 1, "upper": 1}, "less than upper"),
        ("gamma(1, 1)", {"upper": 0}, "leave nothing"),
        ("gamma(1, 1)", {"lower": 1e6}, "too small"),
        ("normal(0, 1)", {"transform": "log"}, "lower = 0"),
        ("normal(x, 1)", {}, "circle: x -> x"),
        ("normal(y, 1)", {}, "uses 'y'"),
        ("normal(time, 1)", {}, "depend on time"),
    ],
)
def test_impossible_priors_are_refused(text, options, message):
    with pytest.raises(RaptorError, match=message):
        single(text, **options)


def test_dependencies_that_cannot_work_are_refused():
    with pytest.raises(RaptorError, match="differs between batches"):
        Prior([estimated("a", "normal(0, 1)", per_batch=True), estimated("b", "normal(a, 1)")], ["A"])
    with pytest.raises(UnsupportedError, match="both have bounds and depend"):
        Prior([estimated("a", "gamma(1, 1)"), estimated("b", "gamma(a, 1)", upper=3)])


def test_special_functions_agree_with_scipy():
    for x in (1e-8, 0.5, 1, 7.3, 1e6):
        assert float(log_gamma(ca.SX(x))) == pytest.approx(math.lgamma(x), rel=1e-13, abs=1e-13)
    for z in (-1e4, -40, -3.51, -3.49, 0, 5):
        assert float(log_normal_cdf(ca.SX(z))) == pytest.approx(special.log_ndtr(z), rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(
    ("family", "count", "module"), [("gamma", 2, "scipy.stats"), ("lognormal", 9, "scipy.special")]
)
def test_priors_import_no_more_of_scipy_than_they_need(family, count, module):
    script = (
        "import sys, numpy; from raptor.plugin import Estimated, ONE; from raptor.problem.prior import Prior;"
        f"prior = Prior([Estimated('x', '{family}', (ONE, ONE), 1, upper=3)]);"
        f"prior.draw(numpy.random.default_rng(0), {count}); sys.exit('{module}' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_normal_quantiles_agree_with_scipy_in_both_tails():
    log_p = np.array([-np.inf, -1e5, -700, -690, -30, -0.7, -0.69, -1e-9, -1e-200, -1e-305, 0, np.nan])
    found = FAMILIES["normal"].shape.from_tail(log_p, False, 0, 1)
    np.testing.assert_allclose(found, special.ndtri_exp(log_p), rtol=1e-12)
