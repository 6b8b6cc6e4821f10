"""What Python and the compiled driver agree on."""

from __future__ import annotations

from typing import Final

import numpy as np

DOUBLE: Final = 8

# How the state moves between the steps of a schedule.
DIRECT: Final = 0  # constant rates, all computed anew for each reaction event
SPARSE: Final = 1  # constant rates, of which an event updates only those that it affects
HYBRID: Final = 2  # rates that drift between events
LANGEVIN: Final = 3

# The kinds of step. A batch BEGINs by taking its parameters, whose places are the step's data.
BEGIN: Final = 0
CHANGE: Final = 1
RECORD: Final = 2

# How a stretch of work ended.
DONE: Final = 0
PAUSED: Final = 1
SWITCHED: Final = 2
TOO_LONG: Final = 3
BAD_RATE: Final = 4
STALLED: Final = 5
CHATTERS: Final = 6
IMPOSSIBLE: Final = 7
NEGATIVE_COUNT: Final = 8
DIVERGED: Final = 9

#: Reaction events, or their worth in other work, after which the driver returns so that Ctrl-C is heard.
SLICE: Final = 1_000_000

STEP: Final = np.dtype(
    [("time", "f8"), *((name, "i8") for name in ("kind", "kernel", "data", "normals", "width"))]
)

#: The addresses of the model's kernels; 0 for one that it lacks.
KERNELS: Final = ("direct", "rates", "flow", "pace", "langevin", "guard", "timer", "turning", "settle")
#: The addresses of the arrays that one thread works in.
BUFFERS: Final = ("state", "held", "proposal", "stages", "propensities", "noise", "answer", "earlier")
_PROGRAM = (
    "method",
    "size",  # of the state
    "held_size",
    "counted",  # the address of the places in the state that hold whole numbers
    "counted_size",
    "firings",  # the address of two integers for each channel: its kernel, and whether all rates follow
    "groups",  # of channels, each `group_size` long; their sums follow the propensities
    "group_size",
    "normals",  # for a Langevin step
    "curves",  # how many the timer gives
    "turning_curves",
    "watches",  # whether any guard depends on the state
    "scales",  # the address of each entry's usual size
    "most_work",
)
_TASK = (
    "runs",
    "seeds",
    "parameters",
    "parameter_count",
    "out",
    "out_stride",
    "comparison",  # the address of rows of observed value, weight, lower and upper clip; or 0
    "distances",
)
_PROGRESS = ("run", "place", "cursor", "left", "spent", "rounded_place")
_REALS = ("time", "span", "step_size", "fixed_step", "hazard", "square", "threshold", "rounded_value")

MACHINE: Final = np.dtype(
    [(name, "i8") for name in (*KERNELS, *BUFFERS, *_PROGRAM, *_TASK, *_PROGRESS)]
    + [(name, "f8") for name in _REALS]
    + [(f"random{place}", "u8") for place in range(4)]
)
