"""The built-in simulators."""

from __future__ import annotations

from raptor.plugin import MeasuringSimulator, Simulator, hookimpl
from raptor_plugins.simulators.moments import simulate_lna, simulate_ode
from raptor_plugins.simulators.stochastic import (
    measure_cle,
    measure_lna,
    measure_ssa,
    simulate_cle,
    simulate_ssa,
)


@hookimpl
def raptor_simulators() -> list[Simulator]:
    return [
        Simulator("ode", "The rate equations, with no noise", simulate_ode),
        MeasuringSimulator(
            "lna", "Means and covariances, by the linear noise approximation", simulate_lna, measure_lna
        ),
        MeasuringSimulator("ssa", "Exact random paths, by Gillespie's method", simulate_ssa, measure_ssa),
        MeasuringSimulator(
            "cle", "Random paths of the chemical Langevin equation", simulate_cle, measure_cle
        ),
    ]
