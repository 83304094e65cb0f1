"""Pitch trackers."""

from tonemodel.features.pitch.tracking import TRACKERS, track_pitch

__all__ = ["TRACKERS", "track_pitch"]
