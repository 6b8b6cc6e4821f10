"""How one route is timed, and its memory read, inside its own process."""

import math
import resource
import sys
import time

MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024
_SHORTEST_ROUND = 0.01  # seconds


def per_call(function, points, budget, clock=time.perf_counter):
    """Seconds for one call, in the fastest round over the points, from rounds that fill `budget` seconds."""

    def one_round(repeats):
        began = clock()
        for point in points * repeats:
            function(point)
        return (clock() - began) / repeats

    points, deadline = list(points), time.perf_counter() + budget
    best = one_round(1)
    repeats = math.ceil(_SHORTEST_ROUND / best)
    while time.perf_counter() < deadline:
        best = min(best, one_round(repeats))
    return best / len(points)


def peak_memory():
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAXRSS_BYTES
