"""Composes loaders, likelihoods, backends, samplers and simulators by name."""
