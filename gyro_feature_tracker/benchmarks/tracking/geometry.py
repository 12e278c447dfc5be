"""The geometry suite: a tracker's own tracks against true poses, beside KLT with a forward-backward check.

One fixed point is fitted to each track's bearings through the true poses. A track that no point explains is false.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...config import Settings
from ...errors import Notices
from ...geometry.camera import Camera
from ...recordings.recording import Recording
from ...results.tables import Table
from ...sensors import Frame
from ...simulation import motions
from ...simulation.scenario import Imaging, Scenario
from ...simulation.simulate import Simulation
from ...tracking.adaptive.features import Parts
from ...tracking.klt import lucas_kanade
from ..threads import opencv_threads
from .clips import beginning
from .entrants import OURS, Entrant
from .protocol import Clip, TruePoints

MIN_LENGTH = 5
FALSE_RMS = 2.0
"""Pixels."""
PEER = "KLT, forward and back"
ENTRANTS = (
    OURS,
    Entrant("No reference patch", parts=Parts(reference=False)),
    Entrant("No warp", parts=Parts(warp=False)),
    Entrant("No retirement", parts=Parts(retirement=False)),
)
_PEER_CORNERS, _PEER_SPACING, _PEER_ROUND_TRIP = 300, 15, 0.5
_ROUNDS = 8


@dataclass(frozen=True)
class Soundness:
    """Of the tracks that are `MIN_LENGTH` frames or longer. All are NaN if there are none."""

    false_share: float
    """Of the observations: those in false tracks."""
    median_error: float
    """Over the observations: their track's RMS distance from its point, in pixels."""
    sound_length: float
    """The mean, in frames."""
    per_frame: float
    """Observations in sound tracks."""


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure on each recording that has true poses or, with no recording, on a simulated walk."""
    walk = Scenario(duration=5.0, motion=motions.hand_held(travel=0.8), imaging=Imaging(noise=2))
    rows: list[list[str | float]] = []
    with opencv_threads(1):
        for recording in recordings or [Simulation(walk).recording()]:
            if posed := posed_clip(recording):
                rows += _rows(*posed, settings)
    columns = "Recording", "Tracker", "False (%)", "Median error (px)", "Sound length", "Sound a frame"
    method = (
        f"Tracks of {MIN_LENGTH} frames or more, started from the true rotation. One over {FALSE_RMS:g} px RMS from "
        "its best fixed point is false. Errors of the true poses, and things that move, count against every tracker."
    )
    return [Table("Tracks against true geometry", columns, rows, method)] if rows else []


def posed_clip(recording: Recording) -> tuple[Clip, Floats] | None:
    """The frames that have a true pose, with true rotations; and those poses. None if there are too few."""
    if recording.truth is None:
        return None
    images = {each.stamp_ns: each.image for each in beginning(recording.readings()) if isinstance(each, Frame)}
    truth = recording.truth.at(np.array(list(images), np.int64))
    if len(truth) < MIN_LENGTH:
        return None
    kept, attitudes = [images[stamp_ns] for stamp_ns in truth.stamps_ns.tolist()], truth.poses[:, :3, :3]
    camera = recording.calibration.camera_for(kept[0].shape[1], kept[0].shape[0], Notices())
    return Clip(recording.name, camera, kept, [None, *(attitudes[1:].transpose(0, 2, 1) @ attitudes[:-1])]), truth.poses


def soundness(camera: Camera, poses: Floats, frames: Iterable[TruePoints]) -> Soundness:
    """Judge the points of each frame, given its `world_from_camera`."""
    held = list(frames)
    ids, pixels = np.concatenate([each.ids for each in held]), np.concatenate([each.points for each in held])
    indices = np.repeat(np.arange(len(held)), [len(each.ids) for each in held])
    order = np.argsort(ids, kind="stable")
    order = order[np.bincount(ids)[ids[order]] >= MIN_LENGTH]
    if not len(order):
        return Soundness(*[np.nan] * 4)
    lengths = np.unique(ids[order], return_counts=True)[1]
    errors = track_errors(camera, poses[indices[order]], pixels[order], lengths)
    sound = lengths[errors <= FALSE_RMS]
    median = float(np.median(np.repeat(errors, lengths)))
    return Soundness(1 - sound.sum() / lengths.sum(), median, sound.sum() / max(len(sound), 1), sound.sum() / len(held))


def track_errors(camera: Camera, poses: Floats, pixels: Floats, lengths: Ints) -> Floats:
    """Each track's RMS reprojection error. `poses` and `pixels` hold one track after another.

    A point is a direction from its first camera and an inverse distance, so that it may lie at infinity.
    """
    starts, track = np.cumsum(lengths) - lengths, np.repeat(np.arange(len(lengths)), lengths)
    attitudes, baselines = poses[:, :3, :3], poses[:, :3, 3] - poses[starts, :3, 3][track]
    bearings = np.einsum("nij,nj->ni", attitudes, np.nan_to_num(camera.unproject(pixels)))
    points = np.column_stack([bearings[starts], np.zeros(len(lengths))])
    for _ in range(_ROUNDS):
        rays = points[track, :3] - points[track, 3:] * baselines
        norms = np.linalg.norm(rays, axis=1, keepdims=True) + 1e-12
        rays /= norms
        by_ray = (np.eye(3) - rays[:, :, None] * rays[:, None]) / norms[:, None]
        jacobians = np.concatenate([by_ray, -by_ray @ baselines[:, :, None]], axis=2)
        normal = np.add.reduceat(jacobians.transpose(0, 2, 1) @ jacobians, starts) + 1e-9 * np.eye(4)
        normal[:, :3, :3] += points[:, :3, None] * points[:, None, :3]  # holds the length, which means nothing
        gradient = np.add.reduceat(np.einsum("nij,ni->nj", jacobians, rays - bearings), starts)
        points -= np.linalg.solve(normal, gradient[..., None])[..., 0]
    seen = camera.project(np.einsum("nji,nj->ni", attitudes, points[track, :3] - points[track, 3:] * baselines))
    squares = np.nan_to_num(((seen - pixels) ** 2).sum(axis=1), nan=np.inf)
    return np.asarray(np.sqrt(np.add.reduceat(squares, starts) / lengths))


def own_tracks(entrant: Entrant, clip: Clip, settings: Settings) -> Iterator[TruePoints]:
    """The features that a tracker finds and follows by itself."""
    tracker = entrant.tracker(clip.camera, settings.tracker, detect=True)
    for image, rotation in zip(clip.images, clip.rotations, strict=True):
        tracks = tracker.step(image, rotation)
        yield TruePoints(tracks.ids, tracks.points)


def peer_tracks(clip: Clip) -> Iterator[TruePoints]:
    """OpenCV's corners and KLT, as most visual odometries use them."""
    camera, held, next_id = clip.camera, TruePoints(np.zeros(0, np.int64), np.zeros((0, 2))), 0
    for earlier, image, rotation in zip([None, *clip.images], clip.images, clip.rotations, strict=False):
        if earlier is not None and rotation is not None:
            found = lucas_kanade(earlier, image, held.points, camera.predict(held.points, rotation))
            back = lucas_kanade(image, earlier, np.nan_to_num(found), camera.predict(found, rotation.T))
            good = camera.contains(found) & (np.linalg.norm(back - held.points, axis=1) < _PEER_ROUND_TRIP)
            held = TruePoints(held.ids[good], found[good])
        new = _peer_corners(image, held.points)
        ids, next_id = np.concatenate([held.ids, next_id + np.arange(len(new))]), next_id + len(new)
        held = replace(held, ids=ids, points=np.concatenate([held.points, new]))
        yield held


def _peer_corners(image: Image, held: Floats) -> Floats:
    free, missing = np.ones_like(image), _PEER_CORNERS - len(held)
    for x, y in np.rint(held).astype(int).tolist():
        cv2.circle(free, (x, y), _PEER_SPACING, (0,), -1)
    found = cv2.goodFeaturesToTrack(image, missing, 0.01, _PEER_SPACING, mask=free) if missing > 0 else None
    return np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(np.float64)


def _rows(clip: Clip, poses: Floats, settings: Settings) -> Iterator[list[str | float]]:
    runs = {PEER: peer_tracks(clip)} | {each.label: own_tracks(each, clip, settings) for each in ENTRANTS}
    for label, frames in runs.items():
        result = soundness(clip.camera, poses, frames)
        yield [clip.name, label, 100 * result.false_share, result.median_error, result.sound_length, result.per_frame]
