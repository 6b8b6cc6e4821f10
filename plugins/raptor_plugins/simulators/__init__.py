"""The built-in simulators."""

from __future__ import annotations

from raptor.plugin import Simulator, hookimpl
from raptor_plugins.simulators.moments import simulate_lna, simulate_ode


@hookimpl
def raptor_simulators() -> list[Simulator]:
    return [
        Simulator("ode", "The rate equations, with no noise", simulate_ode),
        Simulator("lna", "Means and covariances, by the linear noise approximation", simulate_lna),
    ]
