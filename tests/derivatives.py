"""Finite differences, against which exact derivatives are tested."""

import numpy as np

BACKENDS = ["native", "casadi"]


def central_differences(function, u, step=1e-4):
    return np.array(
        [(function(u + shift) - function(u - shift)) / (2 * step) for shift in step * np.eye(len(u))]
    )


def assert_exact_derivatives(target, u, tolerance=1e-5):
    value, gradient = target.value_and_grad(u)
    assert np.isfinite(value), target.failure(u)
    assert value == target.value(u)
    expected = central_differences(target.value, u)
    np.testing.assert_allclose(gradient, expected, atol=tolerance * np.abs(expected).max())
    expected = central_differences(lambda point: target.value_and_grad(point)[1], u)
    np.testing.assert_allclose(target.hessian(u), expected, atol=tolerance * np.abs(expected).max())


def assert_backends_agree(problem, u, tolerance=1e-4):
    native, reference = problem.target("native"), problem.target("casadi")
    (value, gradient), (expected, slope) = native.value_and_grad(u), reference.value_and_grad(u)
    assert np.isfinite(expected), reference.failure(u)
    assert abs(value - expected) < tolerance
    np.testing.assert_allclose(gradient, slope, atol=tolerance * np.abs(slope).max())
    curvature = reference.hessian(u)
    np.testing.assert_allclose(native.hessian(u), curvature, atol=tolerance * np.abs(curvature).max())
