"""What the random simulators compute for one model, as kernels for the driver."""
