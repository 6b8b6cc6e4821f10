"""CasADi's derivatives, compiled through llvmlite, and called by a driver that Numba compiles."""
