"""Public names for plugins that read or use problems."""

from raptor.problem.parts import Action, Batch, Estimated, Initial, Input, Measurement, Observable

__all__ = ["Action", "Batch", "Estimated", "Initial", "Input", "Measurement", "Observable"]
