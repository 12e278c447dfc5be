"""The speed suite: the tracker, its detection, and select and associate, each beside OpenCV on the same frames."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..config import Settings
from ..recordings.recording import Recording
from ..results.tables import Table
from ..tracking.association.kalman import MEASUREMENT_VARIANCE
from ..tracking.selection.corners import find_corners, spread
from ..tracking.selection.selectors import select
from ..tracking.tracker import Tracker
from ..tracking.tracks import Tracks
from .threads import opencv_threads
from .tracking.clips import recorded_frames
from .tracking.protocol import Clip
from .tracking.scenes import simulated_clips

FEATURES = 500
COUNTS = (500, 1000, 2000, 5000)
_FRAMES, _SCALING_FRAMES = 150, 25
_PEER_EVERY = 5  # frames, where the peer is slow
_KLT = "OpenCV's KLT, defaults (21x21, our window)"


class Stopwatch:
    """The medians of repeated timings, in milliseconds. They leave out compilation, and other work's interruptions."""

    def __init__(self) -> None:
        self._laps: dict[str, list[tuple[float, float]]] = defaultdict(list)

    @contextmanager
    def lap(self, name: str) -> Iterator[None]:
        """Time the body."""
        cpu, wall = time.process_time(), time.perf_counter()
        yield
        self._laps[name].append((time.process_time() - cpu, time.perf_counter() - wall))

    def medians(self) -> dict[str, tuple[float, float]]:
        """CPU time and wall time, by name."""
        return {name: tuple(np.median(laps, axis=0) * 1e3) for name, laps in self._laps.items()}


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Time on each recording or, with none, on the simulated room."""
    clips = (recorded_frames(each, settings) for each in recordings) if recordings else [next(simulated_clips())]
    with opencv_threads(1):
        measures = _steps, _scaling, _detection, _association
        return [measure(clip) for clip in clips for measure in measures]


def _steps(clip: Clip) -> Table:
    watch = Stopwatch()
    trackers = {"Tracker.step": Tracker(clip.camera, detect=False)}
    trackers["Tracker.step, two threads"] = Tracker(clip.camera, detect=False, threads=2)
    for index, points in _follow(trackers, clip, FEATURES, _FRAMES, watch):
        _klt(clip, index, points, watch, _KLT)
        _klt(clip, index, points, watch, "OpenCV's KLT, 16x16 (our samples)", 16)
        with opencv_threads(2):
            _klt(clip, index, points, watch, "OpenCV's KLT, defaults, two threads")
    medians = watch.medians()
    rows: list[list[str | float]] = [[name, cpu, wall, medians[_KLT][0] / cpu] for name, (cpu, wall) in medians.items()]
    method = f"{FEATURES} features, no detection, pyramids included, a gyro start for all. Medians over the frames."
    return Table(_title("One step", clip), ("", "CPU (ms)", "Wall (ms)", "Times as fast, in CPU time"), rows, method)


def _scaling(clip: Clip) -> Table:
    rows: list[list[str | float]] = []
    for count in COUNTS:
        watch = Stopwatch()
        for index, points in _follow({"ours": Tracker(clip.camera, detect=False)}, clip, count, _SCALING_FRAMES, watch):
            if index % _PEER_EVERY == 1:
                _klt(clip, index, points, watch, "klt")
        ours, klt = (watch.medians()[name][0] for name in ("ours", "klt"))
        rows.append([count, ours, ours / count * 1e3, klt, klt / ours])
    columns = "Features", "Tracker.step (ms)", "A feature (us)", "KLT (ms)", "Times as fast"
    return Table(_title("More features", clip), columns, rows, "CPU time.")


def _detection(clip: Clip) -> Table:
    watch = Stopwatch()
    for image in clip.images[:_FRAMES:_PEER_EVERY]:
        with watch.lap("Ours: find and spread"):
            spread(find_corners(image), np.zeros((0, 2)), FEATURES, image.shape, None)
        with watch.lap("goodFeaturesToTrack"):
            cv2.goodFeaturesToTrack(image, FEATURES, 0.01, 10)
    medians = watch.medians()
    rows: list[list[str | float]] = [
        [name, cpu, medians["goodFeaturesToTrack"][0] / cpu] for name, (cpu, _) in medians.items()
    ]
    return Table(_title("Detection", clip), ("", "CPU (ms)", "Times as fast"), rows, f"{FEATURES} corners.")


def _association(clip: Clip) -> Table:
    rows: list[list[str | float]] = []
    for selector in ("integer", "harris"):
        tracker, watch = Tracker(clip.camera, method="select_associate"), Stopwatch()
        held: list[Tracks] = []
        for index, (image, rotation) in enumerate(zip(clip.images, clip.rotations, strict=True)):
            if index % _PEER_EVERY == 1:
                _klt(clip, index, held[-1].points, watch, "klt")
            with watch.lap("selection"):
                selected = select(image, 1000, selector)
            with watch.lap("association"):
                held.append(tracker.step(image, rotation, detections=selected))
        selection, association, klt = (watch.medians()[name][0] for name in ("selection", "association", "klt"))
        confirmed = fmean(len(tracks) for tracks in held)
        # A track that coasts grows less certain.
        matched = fmean(np.sum(tracks.covariances[:, 0, 0] < MEASUREMENT_VARIANCE) for tracks in held)
        rows.append([selector, confirmed, matched, selection, association, klt, klt / association])
    columns = "Selector", "Confirmed", "Not coasting", "Selection (ms)", "Association (ms)", "KLT (ms)", "Times as fast"
    method = "Mean tracks from 1000 selections a frame. Association includes initiation; KLT gets the confirmed tracks."
    return Table(_title("Select and associate", clip), columns, rows, method)


def _follow(
    trackers: dict[str, Tracker], clip: Clip, count: int, frames: int, watch: Stopwatch
) -> Iterator[tuple[int, Floats]]:
    """Time the trackers' steps with `count` features. Yields each frame's index and the points that it began with."""
    for tracker in trackers.values():
        held = tracker.step(clip.images[0]).points
    for index, (earlier, image) in enumerate(pairwise(clip.images[:frames]), 1):
        new = _top_up(earlier, held, count)
        points = np.concatenate([held, new])
        for name, tracker in trackers.items():
            tracker.add(new)
            with watch.lap(name):
                held = tracker.step(image, clip.rotations[index]).points
        yield index, points


def _top_up(image: Image, held: Floats, count: int) -> Floats:
    """Corners and, where the image has too few, points at random."""
    corners = spread(find_corners(image), held, count, image.shape, None)
    missing = count - len(held) - len(corners)
    return np.concatenate([corners, np.random.default_rng(0).random((missing, 2)) * np.subtract(image.shape[::-1], 1)])


def _klt(clip: Clip, index: int, points: Floats, watch: Stopwatch, name: str, window: int = 21) -> None:
    rotation, (earlier, image) = clip.rotations[index], clip.images[index - 1 : index + 1]
    starts = points if rotation is None else np.nan_to_num(clip.camera.predict(points, rotation))
    arguments = earlier, image, points.astype(np.float32), starts.astype(np.float32)
    with watch.lap(name):
        if len(points):
            cv2.calcOpticalFlowPyrLK(*arguments, winSize=(window, window), flags=cv2.OPTFLOW_USE_INITIAL_FLOW)


def _title(what: str, clip: Clip) -> str:
    return f"{what}: {clip.name}, {clip.camera.width}x{clip.camera.height}"
