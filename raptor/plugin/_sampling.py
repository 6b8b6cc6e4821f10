"""Public names for samplers."""

from raptor.sampling import Draws, Finding, Gaussian

__all__ = ["Draws", "Finding", "Gaussian"]
