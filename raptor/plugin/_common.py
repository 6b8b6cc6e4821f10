"""Public names that every kind of plugin uses."""

from raptor.contracts import Backend, Likelihood, Loader, Sampler, Simulator
from raptor.errors import located, suggest, warn
from raptor.frozen import Array, FrozenMap
from raptor.hooks import hookimpl

__all__ = [
    "Array",
    "Backend",
    "FrozenMap",
    "Likelihood",
    "Loader",
    "Sampler",
    "Simulator",
    "hookimpl",
    "located",
    "suggest",
    "warn",
]
