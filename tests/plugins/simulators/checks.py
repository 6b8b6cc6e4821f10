"""Comparisons of simulated values with exact ones, to within their own Monte Carlo error."""

import numpy as np
from scipy import stats

import raptor

# Over a few hundred comparisons, chance passes this once in a thousand times.
SIGMAS = 4.5
LEAST_P = 1e-5


def assert_moments(values, mean, variance):
    values = np.asarray(values)
    count, squares = len(values), (values - mean) ** 2
    np.testing.assert_array_less(
        np.abs(values.mean(axis=0) - mean), SIGMAS * np.sqrt(variance / count), "the mean is off"
    )
    np.testing.assert_array_less(
        np.abs(squares.mean(axis=0) - variance),
        SIGMAS * squares.std(axis=0) / count**0.5,
        "the variance is off",
    )


def assert_counts_follow(values, distribution):
    """A chi-square test, on cells of about equal probability."""
    values = np.asarray(values)
    assert (values == np.round(values)).all()
    edges = np.unique(distribution.ppf(np.linspace(0.01, 0.99, 30)))
    edges = edges[distribution.sf(edges) > 0]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(values)
    observed = np.bincount(np.searchsorted(edges, values), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > LEAST_P


def network(reactions, species, **parameters):
    """Reactions are pairs of an equation and a rate."""
    net = raptor.Network("test")
    net.species(**species)
    if parameters:
        net.parameters(**parameters)
    for equation, rate in reactions:
        net.reaction(equation, rate=rate)
    return net


def decay(start=100, k=1.0):
    return network([("X ->", "k * X")], {"X": start}, k=k)
