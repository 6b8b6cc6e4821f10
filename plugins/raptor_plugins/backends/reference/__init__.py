"""CasADi's own derivatives and integrators, with no code generation."""
