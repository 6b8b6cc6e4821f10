"""The ready problems, written out a second time for the peers, with no code of raptor's.

Rates take and give lists of scalars, so that any library's symbols or tracers will do.
"""

from collections.abc import Callable
from importlib.resources import files
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    folder: str
    changes: list  # a row for each reaction
    rates: Callable  # of the state and the parameters
    initial: list  # the means; every sd is 1
    observed: list  # the species behind the data's columns
    variance: Callable  # of a measurement, from the parameters
    bounds: list  # of the uniform priors
    typical: list  # parameters within the posterior's bulk

    @property
    def file(self):
        return files("raptor_models") / self.folder / "problem.toml"

    def data(self):
        """The even spacing of the samples, and their values."""
        table = np.loadtxt(self.file.with_name("data.csv"), delimiter=",", skiprows=1)
        (spacing,) = set(np.diff(table[:, 0]))
        return float(spacing), table[:, 1:]

    def natural(self, shares):
        """The parameters, from the logistic function of `u`."""
        return [low + (high - low) * shares[place] for place, (low, high) in enumerate(self.bounds)]

    def points(self):
        """Where every route is timed and compared, in `u`."""
        (low, high), typical = np.transpose(self.bounds), np.array(self.typical)
        return np.log((typical - low) / (high - typical)) + np.random.default_rng(0).normal(
            0, 0.1, (3, len(typical))
        )

    def direction(self):
        """The vector on which Hessians are compared."""
        return np.random.default_rng(1).normal(size=len(self.typical))


def _enzyme_rates(state, k):
    enzyme, substrate, bound, _ = state
    return [0.001 * enzyme * substrate, 0.005 * bound, k[0] * bound]


def _gene_rates(state, k):
    gene, rna, protein, dimer = state
    pairs = 0.5 * protein * (protein - 1)
    amounts = [gene * dimer, 10 - gene, gene, rna, pairs, dimer, rna, protein]
    return [constant * amount for constant, amount in zip(k, amounts, strict=True)]


CASES = {
    "enzyme": Case(
        folder="enzyme",
        changes=[[-1, -1, 1, 0], [1, 1, -1, 0], [1, 0, -1, 1]],
        rates=_enzyme_rates,
        initial=[50, 40, 60, 10],
        observed=[3],
        variance=lambda k: k[1],
        bounds=[(0, 1), (0, 25)],
        typical=[0.01, 4],
    ),
    "gene network": Case(
        folder="gene-network",
        changes=[
            *([-1, 0, 0, -1], [1, 0, 0, 1], [0, 1, 0, 0], [0, 0, 1, 0]),
            *([0, 0, -2, 1], [0, 0, 2, -1], [0, -1, 0, 0], [0, 0, -1, 0]),
        ],
        rates=_gene_rates,
        initial=[5, 5, 5, 5],
        observed=[1, 2, 3],
        variance=lambda k: 0.0,
        bounds=[(0.1, 0.9)] * 8,
        typical=[0.13, 0.7, 0.35, 0.2, 0.12, 0.8, 0.3, 0.12],
    ),
}
