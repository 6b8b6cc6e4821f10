"""CasADi's derivatives, compiled through llvmlite and driven by Numba."""
