"""The `lna` filter as one CasADi graph around CVODES: the baseline, and at 1e-12 the reference."""

import casadi as ca
import numpy as np

from tests.benchmarks.cases import CASES
from tests.benchmarks.timing import fastest, timed, timer


def _packed(mean, covariance):
    return ca.vertcat(mean, *ca.tril(covariance).nonzeros())


def _pieces(case, spacing, tolerance):
    """The solver for one interval and the update at one sample, on the mean and half of the covariance."""
    size = len(case.initial)
    mean, lower = ca.SX.sym("m", size), ca.SX.sym("P", ca.Sparsity.lower(size))
    k, y = ca.SX.sym("k", len(case.bounds)), ca.SX.sym("y", len(case.observed))
    covariance, changes = ca.tril2symm(lower), ca.sparsify(ca.DM(case.changes).T)
    state = _packed(mean, covariance)

    rates = ca.vertcat(*case.rates(ca.vertsplit(mean), ca.vertsplit(k)))
    spread = ca.jacobian(changes @ rates, mean) @ covariance
    growth = ca.densify(spread + spread.T + changes @ ca.diag(ca.fabs(rates)) @ changes.T)
    equations = {"x": state, "p": k, "ode": ca.cse(_packed(changes @ rates, growth))}
    solver = ca.integrator(
        "flow", "cvodes", equations, 0, spacing, {"reltol": tolerance, "abstol": tolerance}
    )

    total = 0
    for column, species in enumerate(case.observed):
        variance, miss = covariance[species, species] + case.variance(k), y[column] - mean[species]
        total -= 0.5 * (ca.log(2 * np.pi * variance) + miss**2 / variance)
        gain = covariance[:, species] / variance
        mean, covariance = mean + gain * miss, covariance - gain @ covariance[species, :]
    return solver, ca.Function("update", [state, y, k], [_packed(mean, covariance), total])


def _value_and_grad(case, tolerance, mode):
    spacing, data = case.data()
    solver, update = _pieces(case, spacing, tolerance)
    u = ca.MX.sym("u", len(case.bounds))
    shares = 1 / (1 + ca.exp(-u))
    k = ca.vertcat(*case.natural(shares))
    state, total = update(_packed(ca.DM(case.initial), ca.densify(ca.DM.eye(len(case.initial)))), data[0], k)
    for sample in data[1:]:
        state, term = update(solver(x0=state, p=k)["xf"], sample, k)
        total += term
    total += ca.sum1(ca.log(shares * (1 - shares)))
    if mode == "forward":
        slope = ca.jtimes(total, u, ca.MX(ca.densify(ca.DM.eye(u.numel())))).T
    else:
        slope = ca.gradient(total, u)
    function = ca.Function("posterior", [u], [total, slope])

    def evaluate(point):
        value, gradient = function(point)
        return float(value), gradient.full().ravel()

    return evaluate


def baseline(name):
    case = CASES[name]
    modes = {mode: timed(_value_and_grad, case, 1e-8, mode) for mode in ("forward", "reverse")}
    mode = fastest({mode: timer(function, case.points()[:1]) for mode, (_, function) in modes.items()})
    set_up, function = modes[mode]
    yield {"seconds": timer(function, case.points())}
    return {"mode": mode, "set_up": set_up, "answers": [function(point) for point in case.points()]}


def reference(name):
    """Values and gradients, and the Hessian times a vector by central differences."""
    case, step = CASES[name], 1e-3
    function, points = _value_and_grad(case, 1e-12, "forward"), case.points()
    ahead, behind = (function(points[0] + sign * step * case.direction())[1] for sign in (1, -1))
    return {"answers": [function(point) for point in points], "curvature": (ahead - behind) / (2 * step)}
