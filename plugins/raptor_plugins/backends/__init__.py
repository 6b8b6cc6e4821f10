"""The built-in backends."""

from __future__ import annotations

from raptor import Target
from raptor.plugin import Backend, Description, Recursion, Tracer, hookimpl


def _native_target(description: Description) -> Target:
    from raptor_plugins.backends.native.target import NativeTarget

    return NativeTarget(description)


def _native_tracer(recursion: Recursion) -> Tracer:
    from raptor_plugins.backends.native.tracer import NativeTracer

    return NativeTracer(recursion)


def _reference_target(description: Description) -> Target:
    from raptor_plugins.backends.reference.target import ReferenceTarget

    return ReferenceTarget(description)


def _reference_tracer(recursion: Recursion) -> Tracer:
    from raptor_plugins.backends.reference.runner import Runner

    return Runner(recursion)


@hookimpl
def raptor_backends() -> list[Backend]:
    return [
        Backend(
            "native", "Machine code made in memory, with no C compiler", _native_target, _native_tracer, 10
        ),
        Backend(
            "casadi", "CasADi with CVODES: slow, and the reference", _reference_target, _reference_tracer
        ),
    ]
