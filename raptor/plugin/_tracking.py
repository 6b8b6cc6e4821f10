"""Public names for a likelihood that can follow the state."""

from raptor.symbolic.tracking import Slots, TrackedRecursion, Tracking, TrackingRequest

__all__ = ["Slots", "TrackedRecursion", "Tracking", "TrackingRequest"]
