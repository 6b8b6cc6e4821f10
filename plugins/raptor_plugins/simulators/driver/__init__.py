"""The compiled loops of the random simulators. They call any model's kernels, by address."""
