"""AMICI's gradient of a PEtab problem, in the faster of its forward and adjoint modes."""

import tempfile

import numpy as np
from amici.importers.petab.v1 import import_petab_problem
from amici.sim.sundials import SensitivityMethod, SensitivityOrder, run_simulations
from amici.sim.sundials.petab.v1 import EDATAS, LLH, SLLH, simulate_petab
from petab.v1 import Problem

from tests.benchmarks.simulation import timed
from tests.benchmarks.timing import per_call


def _in_mode(mode, problem, model, point, budget):
    solver = model.create_solver()
    solver.set_sensitivity_order(SensitivityOrder.first)
    solver.set_sensitivity_method(getattr(SensitivityMethod, mode))
    result = simulate_petab(problem, amici_model=model, solver=solver, problem_parameters=point)
    slopes = np.array([result[SLLH][name] * value for name, value in point.items()])
    # Only the compiled call is timed. Mapping PEtab's tables to it would take longer, and can be done once.
    seconds = per_call(lambda data: run_simulations(model, solver, data), [result[EDATAS]], budget)
    return {"mode": mode, "seconds": seconds, "answers": [(result[LLH], slopes)]}


def gradient(file, point, budget):
    problem = Problem.from_yaml(file)
    with tempfile.TemporaryDirectory() as folder:
        set_up, model = timed(import_petab_problem, problem, folder)
        modes = [_in_mode(mode, problem, model, point, budget) for mode in ("forward", "adjoint")]
    return min(modes, key=lambda each: each["seconds"]) | {"set_up": set_up}
