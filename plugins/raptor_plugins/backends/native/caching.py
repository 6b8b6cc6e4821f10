"""Keeps Numba's compiled drivers on disk, so that only the first run on a machine waits for them."""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from raptor.plugin import warn


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells someone at a terminal why the first run is slow."""

    _has_spoken = False

    def on_start(self, _: object) -> None:
        if not self._has_spoken and sys.stderr is not None and sys.stderr.isatty():
            print("Compiling a solver, which takes some seconds. It is kept for later runs.", file=sys.stderr)
        self._has_spoken = True

    def on_end(self, _: object) -> None:
        """Numba requires this method."""


def _compiled(compile_with: Callable[[bool], Any], function: Callable[..., Any]) -> Any:
    # Numba checks only the function's own file. A name that covers its callees' files keeps it honest.
    folder = Path(str(sys.modules[function.__module__].__file__)).parent
    sources = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py"), *folder.parent.glob("*.py")})
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    function.__qualname__ = f"{function.__name__}_{digest[:16]}"
    try:
        with event.install_listener("numba:compile", _Notice()):
            return compile_with(True)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "cannot cache" not in str(error):
            raise
        warn(
            f"compiled code cannot be kept on disk ({error}), so each new process spends a few seconds "
            "compiling. Set NUMBA_CACHE_DIR to a folder that can be written."
        )
        return compile_with(False)


def cached_function(function: Callable[..., Any], signature: str) -> Any:
    """The function, compiled for Python to call without the GIL."""
    return _compiled(
        lambda cache: numba.njit(signature, cache=cache, nogil=True, error_model="numpy")(function), function
    )


def cached_callback(function: Callable[..., Any], signature: str) -> Any:
    """The function, compiled for other compiled code to call at its `address`."""
    return _compiled(
        lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy")(function), function
    )
