"""The solver loop, which knows no model. Only `building` imports it, to have Numba compile it."""
