"""How one route is timed, and its memory read, inside its own process."""

import resource
import statistics
import sys
import time

MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024
_SHORTEST_ROUND = 0.03  # seconds


def timed(function, *arguments, **keywords):
    """The seconds that a call took, and its result."""
    began = time.perf_counter()
    result = function(*arguments, **keywords)
    return time.perf_counter() - began, result


def timer(function, points):
    """A function that goes over the points for one short round, and gives the seconds for one call."""
    points = list(points)

    def one_round():
        began, passes, seconds = time.perf_counter(), 0, 0
        while seconds < _SHORTEST_ROUND:
            for point in points:
                function(point)
            passes, seconds = passes + 1, time.perf_counter() - began
        return seconds / passes / len(points)

    return one_round


def fastest(timers):
    """The key of the best of some timers, which take turns."""
    rounds = [{key: one_round() for key, one_round in timers.items()} for _ in range(3)]
    return min(timers, key=lambda key: statistics.median(each[key] / sum(each.values()) for each in rounds))


def peak_memory():
    """The most bytes that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAXRSS_BYTES
