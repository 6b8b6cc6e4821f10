"""The posterior of two parameters, by summing over a grid: a reference that uses no sampler."""

import numpy as np

_REACH, _NEGLIGIBLE = 14, 14  # in the unconstrained scale, and in log-posterior


def exact_quantiles(problem, levels):
    """Each parameter's quantiles at these levels, by name."""
    target = problem.target()
    coarse = [np.linspace(-_REACH, _REACH, count) for count in (85, 29)]
    heights = _heights(target, coarse)
    fine = []
    for axis, (points, count) in enumerate(zip(coarse, (90, 60), strict=True)):
        kept, spacing = points[heights.max(axis=1 - axis) > -_NEGLIGIBLE], points[1] - points[0]
        fine.append(np.linspace(kept[0] - spacing, kept[-1] + spacing, count))
    mass = np.exp(_heights(target, fine))
    quantiles = [_quantiles(points, mass.sum(axis=1 - axis), levels) for axis, points in enumerate(fine)]
    return target.constrain(np.column_stack(quantiles))


def _heights(target, axes):
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = target.values(points.reshape(-1, 2)).reshape(points.shape[:2])
    return values - values.max()


def _quantiles(points, mass, levels):
    between = np.linspace(points[0], points[-1], 20 * len(points))
    density = np.exp(np.interp(between, points, np.log(mass + 1e-300)))
    return np.interp(levels, (np.cumsum(density) - density / 2) / density.sum(), between)


def even_levels(count):
    return (np.arange(count) + 0.5) / count


def distance(draws, reference):
    """The 1-Wasserstein distance in the reference's standard deviations, for the parameter that is worst."""
    levels = even_levels(1000)
    return max(
        float(np.abs(np.quantile(draws[name], levels) - np.quantile(exact, levels)).mean() / np.std(exact))
        for name, exact in reference.items()
    )
