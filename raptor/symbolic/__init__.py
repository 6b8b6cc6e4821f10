"""A problem as CasADi expressions, and the form in which likelihoods hand work to backends."""
