"""Runs schedules on the native backend, and reports the vector along the way."""

from __future__ import annotations

import threading

import numpy as np

from raptor.plugin import RECORD, Array, Recursion, Schedule, Trace
from raptor_plugins.backends.native import layout
from raptor_plugins.backends.native.program import Program, with_short_loops_unrolled
from raptor_plugins.backends.native.workspace import PackedSchedules, Workspace


class NativeTracer:
    """Compiles a recursion once, for any number of schedules."""

    def __init__(self, recursion: Recursion) -> None:
        self._program = Program(with_short_loops_unrolled(recursion))
        self._local = threading.local()

    def __call__(self, schedule: Schedule, start: Array) -> Trace:
        program = self._program
        if not hasattr(self._local, "workspace"):
            self._local.workspace = Workspace(program)
        workspace: Workspace = self._local.workspace
        workspace.load(PackedSchedules([schedule]))
        vectors = np.zeros((len(start), program.vector_length))
        vectors[:, program.places.offsets] = start
        count = sum(step.kind == RECORD for step in schedule.steps)
        records = np.full((len(start), count, program.vector_length), np.nan)
        failures = {}
        first_vector, first_record = vectors.ctypes.data, records.ctypes.data
        for run in range(len(start)):
            workspace.set(
                points=first_vector + run * vectors[0].nbytes, records=first_record + run * records[0].nbytes
            )
            outcome = workspace.perform(layout.TRACE)
            vectors[run] = workspace.vector if outcome == layout.DONE else np.nan
            if outcome != layout.DONE:
                failures[run] = workspace.failure(outcome)
        return Trace(records[..., program.places.offsets], vectors[:, program.places.offsets], failures)
