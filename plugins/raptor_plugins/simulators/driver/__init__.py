"""The compiled loops of the random simulators. They call a model's kernels by address, and so suit any model."""
