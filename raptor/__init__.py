"""Bayesian learning of stochastic reaction networks from sparse, noisy measurements."""

from raptor.errors import RaptorError, RaptorWarning, UnsupportedError
from raptor.model.network import Model
from raptor.target import Target

__all__ = [
    "Model",
    "RaptorError",
    "RaptorWarning",
    "Target",
    "UnsupportedError",
]
