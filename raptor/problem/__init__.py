"""A model joined to priors, observables, batches and measurements."""
