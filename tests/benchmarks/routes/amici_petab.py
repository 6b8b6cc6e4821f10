"""AMICI's gradient of a PEtab problem, in the faster of its forward and adjoint modes."""

import os
import sysconfig
import tempfile

import numpy as np
from amici.importers.petab.v1 import import_petab_problem
from amici.sim.sundials import RDataReporting, SensitivityMethod, SensitivityOrder, run_simulations
from amici.sim.sundials.petab.v1 import EDATAS, LLH, SLLH, simulate_petab
from petab.v1 import Problem

from tests.benchmarks.machine import CORES
from tests.benchmarks.timing import fastest, timed, timer


def _in_mode(mode, problem, model, point, tolerance):
    """A timer, and the log-likelihood with its gradient in the logarithms of the parameters."""
    solver = model.create_solver()
    solver.set_sensitivity_order(SensitivityOrder.first)
    solver.set_sensitivity_method(getattr(SensitivityMethod, mode))
    if tolerance:
        solver.set_relative_tolerance(tolerance)
        solver.set_absolute_tolerance(tolerance)
    result = simulate_petab(problem, amici_model=model, solver=solver, problem_parameters=point)
    slopes = np.array([result[SLLH][name] * value for name, value in point.items()])
    # Only the compiled call is timed. Mapping PEtab's tables to it would take longer, and can be done once.
    solver.set_return_data_reporting_mode(RDataReporting.likelihood)
    return timer(lambda data: run_simulations(model, solver, data), [result[EDATAS]]), (result[LLH], slopes)


def gradient(file, point, tolerances):
    """A figure of each kind for each of the named `tolerances`, of which None means AMICI's defaults."""
    # The build looks for CMake, Ninja and SWIG on the path, as if the environment were activated.
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    os.environ["AMICI_PARALLEL_COMPILE"] = str(CORES)
    problem, timers, found = Problem.from_yaml(file), {}, {}
    with tempfile.TemporaryDirectory() as folder:
        set_up, model = timed(import_petab_problem, problem, folder, verbose=False)
        for name, tolerance in tolerances.items():
            modes = {
                mode: _in_mode(mode, problem, model, point, tolerance) for mode in ("forward", "adjoint")
            }
            mode = fastest({mode: one_round for mode, (one_round, _) in modes.items()})
            timers[name], answer = modes[mode]
            found[name] = {"mode": mode, "answers": [answer]}
        yield timers
    return {"set_up": set_up, "settings": found}
