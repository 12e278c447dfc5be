"""The edges suite: the six tables of Williams, Green and Billinghurst, and the bearing on whole clips."""

from collections.abc import Sequence
from pathlib import Path

import cv2

from ...config import Settings
from ...recordings.recording import Recording
from ...results.tables import Table
from ..heading import has_gyro
from . import stills, whole_clips
from .marked_points import marked_points
from .sequence_forms import alignment_times


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have a gyro and gravity, or the simulator if none is given."""
    if recordings:
        marked = [(recording, marked_points(recording)) for recording in recordings if has_gyro(recording)]
    else:
        marked = whole_clips.simulated()
    clips = [clip for each in marked if (clip := whole_clips.follow(*each, settings)).frames]
    if not clips:
        return []
    shown = clips if recordings else clips[:1]  # the simulated clips all show one room
    pictures = [stills.Still(clip.recording.name, clip.camera, *clip.frames[0]) for clip in shown]
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        tables = [
            whole_clips.midpoints(clips),
            stills.rotation(pictures),
            stills.rotation_noise(pictures),
            stills.translation(pictures, settings.bearing.lines),
            stills.translation_noise(pictures),
            alignment_times(),
            stills.each_picture(pictures),
            whole_clips.speed(shown, settings),
            whole_clips.steadiness(clips, settings),
            whole_clips.honesty(clips, settings),
        ]
    finally:
        cv2.setNumThreads(threads)
    return [table for table in tables if table.rows]
