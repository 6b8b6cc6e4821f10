"""Public names for samplers."""

from raptor.sampling import Draws, Finding, Gaussian, Run
from raptor.sampling.draws import PARETO_K_LIMIT
from raptor.sampling.options import positive_option, whole_option

__all__ = ["PARETO_K_LIMIT", "Draws", "Finding", "Gaussian", "Run", "positive_option", "whole_option"]
