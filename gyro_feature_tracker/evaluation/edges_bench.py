"""The edges suite: the six tables of Williams, Green and Billinghurst, and the bearing on whole clips."""

from collections.abc import Sequence
from pathlib import Path

import cv2

from ..config import Settings
from ..recordings.recording import Recording
from . import edge_clips, edge_stills
from .edge_sequences import alignment_times
from .heading_bench import has_gyro
from .marked_points import marked_points
from .tables import Table


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure the recordings that have a gyro and gravity, or the simulator if none is given."""
    if recordings:
        marked = [(recording, marked_points(recording)) for recording in recordings if has_gyro(recording)]
    else:
        marked = edge_clips.simulated()
    clips = [clip for each in marked if (clip := edge_clips.follow(*each, settings)).frames]
    if not clips:
        return []
    shown = clips if recordings else clips[:1]  # the simulated clips all show one room
    stills = [edge_stills.Still(clip.recording.name, clip.camera, *clip.frames[0]) for clip in shown]
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        tables = [
            edge_clips.midpoints(clips),
            edge_stills.rotation(stills),
            edge_stills.rotation_noise(stills),
            edge_stills.translation(stills, settings.bearing.lines),
            edge_stills.translation_noise(stills),
            alignment_times(),
            edge_stills.each_picture(stills),
            edge_clips.speed(shown, settings),
            edge_clips.steadiness(clips, settings),
            edge_clips.honesty(clips, settings),
        ]
    finally:
        cv2.setNumThreads(threads)
    return [table for table in tables if table.rows]
