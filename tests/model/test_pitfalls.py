"""Small models of the kinds that simulators often get wrong, each with a result in closed form."""

import math

import numpy as np
import pandas as pd
import pytest

import raptor
from raptor import Network, RaptorWarning
from tests.plugins.loaders.sbml_text import decay, load, parameters, pool, reactions, sbml, species

TIMES = np.array([0, 0.25, 1, 3])
both_backends = pytest.mark.parametrize("backend", ["native", "casadi"])


def ode(model, **options):
    return raptor.simulate(model, TIMES, method="ode", **options)


def test_a_concentration_times_its_compartment_is_the_amount(tmp_path):
    model = load(tmp_path, sbml(pool(species("X", 'initialConcentration="10"', is_amount="false"))))
    raptor.export_sbml(model, tmp_path / "saved.xml")
    for each in (model, raptor.load_model(tmp_path / "saved.xml")):
        np.testing.assert_allclose(ode(each, units="amount").X, 20)
        np.testing.assert_allclose(ode(each).X, 10)


@pytest.mark.parametrize("rule", [{"assignment_rules": "1 + time"}, {"rate_rules": 1}], ids=lambda r: min(r))
def test_a_growing_volume_dilutes(rule):
    net = Network()
    net.compartments(V=1)
    net.species(X=10, concentration=True)
    for kind, formula in rule.items():
        getattr(net, kind)(V=formula)
    np.testing.assert_allclose(ode(net.model()).X, 10 / (1 + TIMES), rtol=1e-7)
    np.testing.assert_allclose(ode(net.model(), units="amount").X, 10, rtol=1e-7)


def test_a_reversible_reaction_at_equilibrium_keeps_its_noise():
    net = Network()
    net.species(A=50, B=50)
    net.reaction("A <-> B", k=(1, 1))
    for time in TIMES[1:]:
        data = pd.DataFrame({"time": [time], "A": [50.0]})
        problem = raptor.Problem(net.model(), data, observables={"A": {"sd": 0}})
        variance = 25 * (1 - math.exp(-4 * time))
        assert problem.log_likelihood() == pytest.approx(-math.log(2 * math.pi * variance) / 2, abs=1e-5)


def test_local_parameters_are_distinct_from_each_other_and_the_global_one(tmp_path):
    local = '<localParameter id="k" value="{}"/>'.format
    laws = reactions(decay("a", "k * X", local(0.1)), decay("b", "k * X", local(0.2)), decay("c", "k * X"))
    model = load(tmp_path, sbml(pool(species("X")) + parameters(k=0.4) + laws))
    assert [each.id for each in model.parameters] == ["k", "a.k", "b.k"]
    np.testing.assert_allclose(ode(model).X, np.exp(-0.7 * TIMES), rtol=1e-6)
    np.testing.assert_allclose(ode(model, parameters={"a.k": 0}).X, np.exp(-0.6 * TIMES), rtol=1e-6)


def epidemic(folder, names):
    """Through an SBML file, with the names of three species and three parameters as given."""
    s, e, i, infect, onset, recover = names
    net = Network()
    net.species({s: 90, e: 5, i: 5})
    net.parameters({infect: 0.02, onset: 2, recover: 0.5})
    net.reaction(f"{s} + {i} -> {e} + {i}", f"{infect} * {s} * {i}")
    net.reaction(f"{e} -> {i}", f"{onset} * {e} * (1 + time())")
    net.reaction(f"{i} ->", f"{recover} * {i}")
    raptor.export_sbml(net, folder / "model.xml")
    return raptor.load_model(folder / "model.xml")


@pytest.mark.parametrize(
    ("names", "spelt"),
    [
        ("S E I lambda t gamma", "S E I lambda t gamma"),
        ("pi inf exp nan true log", "pi inf exp nan true log"),
        ("time run chain draw time_ x", "time__ run_ chain draw time_ x"),
    ],
)
def test_awkward_ids_give_the_results_of_harmless_ones(tmp_path, names, spelt):
    want = ode(epidemic(tmp_path, "abcdef"))
    got = ode(epidemic(tmp_path, names.split()))
    np.testing.assert_array_equal(got["time"], TIMES)
    for awkward, harmless in zip(spelt.split(), "abcdef", strict=True):
        np.testing.assert_allclose(got[awkward], want[harmless], rtol=1e-9)


def likelihood_gradient(problem, values, backend):
    """On the natural scale, for parameters with standard normal priors."""
    target = problem.target(backend=backend)
    u = target.unconstrain(values)
    return target.value_and_grad(u)[1] + u


@both_backends
def test_a_boundary_species_passes_on_the_gradient_of_its_initial_value(backend):
    net = Network()
    net.parameters(p=2, k=3)
    net.species(S="p", boundary=True)
    net.species(P=0)
    net.reaction("S -> P", k="k")
    # The measurement lies one sd above P = k p t, so the slope of the log-likelihood is dP/dp = k t.
    problem = raptor.Problem(
        net.model(),
        pd.DataFrame({"time": [5.0], "P": [31.0]}),
        likelihood="ode",
        parameters={"p": "normal(0, 1)"},
        observables={"P": {"sd": 1}},
    )
    assert likelihood_gradient(problem, {"p": 2}, backend) == pytest.approx([15], rel=1e-5)


@both_backends
@pytest.mark.parametrize("likelihood", ["ode", "lna"])
def test_a_hill_term_at_zero_has_finite_derivatives(backend, likelihood):
    net = Network()
    X, _ = net.species(X=0, Y=0)
    n = net.parameters(n=2.5)
    net.reaction("-> X", 10)
    net.reaction("-> Y", 20 * X**n / (5**n + X**n))
    problem = raptor.Problem(
        net.model(),
        pd.DataFrame({"time": [1.0], "Y": [9.0]}),
        likelihood=likelihood,
        parameters={"n": "lognormal(1, 1)"},
        observables={"Y": {"sd": 1}},
    )
    target = problem.target(backend=backend)
    u, step = target.unconstrain({"n": 2.5}), 0.01
    below, at, above = (target.value(u + shift) for shift in (-step, 0, step))
    assert target.value_and_grad(u)[1][0] == pytest.approx((above - below) / (2 * step), abs=1e-3)
    assert target.hessian(u)[0, 0] == pytest.approx((above - 2 * at + below) / step**2, rel=0.02)


def test_a_short_pulse_is_not_stepped_over():
    net = Network()
    net.species(X=0)
    net.reaction("-> X", "piecewise(100, 37.3 <= time < 37.31, 0)")
    assert float(raptor.simulate(net.model(), [0, 100], method="ode").X[-1]) == pytest.approx(1, rel=1e-7)


def test_tiny_amounts_with_a_system_size_of_one_get_a_warning():
    net = Network()
    net.species(X=1e-6)
    net.reaction("X ->", k=1)
    data = pd.DataFrame({"time": [1.0], "X": [4e-7]})
    with pytest.warns(RaptorWarning, match="system_size"):
        raptor.Problem(net.model(), data, observables={"X": {"sd": 1e-8}}).log_likelihood()


def test_huge_amounts_beside_tiny_ones_lose_no_accuracy():
    net = Network()
    net.species(Cells=1e9, Signal=1e-6, Response=0)
    net.reaction("Cells ->", k=0.01)
    net.reaction("Signal -> Response", k=2)
    paths = ode(net.model())
    np.testing.assert_allclose(paths.Cells, 1e9 * np.exp(-0.01 * TIMES), rtol=1e-6)
    np.testing.assert_allclose(paths.Signal, 1e-6 * np.exp(-2 * TIMES), rtol=1e-5)
    np.testing.assert_allclose(paths.Response, -1e-6 * np.expm1(-2 * TIMES), rtol=1e-6)
