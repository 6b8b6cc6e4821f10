"""Public names for a likelihood that can follow the state."""

from raptor.symbolic.first_rows import from_first_rows
from raptor.symbolic.tracking import Slots, TrackedRecursion, Tracking, TrackingRequest

__all__ = ["Slots", "TrackedRecursion", "Tracking", "TrackingRequest", "from_first_rows"]
