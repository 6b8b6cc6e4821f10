"""What a sampler is given beside its target, and what it gives back."""

from raptor.sampling.draws import Draws, Finding, Gaussian
from raptor.sampling.run import Run

__all__ = ["Draws", "Finding", "Gaussian", "Run"]
