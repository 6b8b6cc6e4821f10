"""Approximate Bayesian computation: keep the parameters whose simulated data come near the real ones."""
