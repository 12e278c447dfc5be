"""Clips for the tracking protocol: from recordings, with KLT for the truth, and simulated, with exact truth."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from ...arrays import Bools, Floats, Image
from ...calibrate import calibrate
from ...config import Settings
from ...errors import InputError, Notices
from ...geometry.camera import Camera
from ...inertial.bridge import ImuBridge
from ...inertial.frame_motion import FrameMotion
from ...inertial.gyro_flow import GyroFlow
from ...inertial.gyro_model import GyroModel
from ...recordings.recording import Recording
from ...sensors import Frame, ImuSample, Reading
from ...simulation.simulate import Simulation
from ...tracking.average_flow import average_flow
from ...tracking.klt import lucas_kanade
from .protocol import Clip, TruePoints

MAX_FRAMES, _MAX_PIXELS = 600, 500e6
"""A clip is held in memory, so only so much of a recording is read."""
FEATURES = 150
MARGIN = 10
"""Pixels from the image's edge at which a true track ends."""
_ROUND_TRIP = 0.3  # px
_SPACING = 15

Picker = Callable[[Image, Floats, int], Floats]
"""Up to so many points of an image, away from those that are held."""


def corners_between(image: Image, held: Floats, count: int) -> Floats:
    """Up to `count` of OpenCV's corners, away from the points `held`. No tracker under test has a say in them."""
    found = cv2.goodFeaturesToTrack(image, count, 0.01, _SPACING, mask=_free(image, held)) if count > 0 else None
    return np.zeros((0, 2)) if found is None else found.reshape(-1, 2).astype(np.float64)


def edges_between(image: Image, held: Floats, count: int, flatness: float = 0.03) -> Floats:
    """Up to `count` points on straight edges: over 15x15 pixels, the gradient has one direction."""
    eigenvalues = cv2.cornerEigenValsAndVecs(image, 15, 3)[..., :2]
    larger, smaller = eigenvalues.max(axis=2), eigenvalues.min(axis=2)
    free = _free(image, held) * (cv2.Canny(image, 40, 80) > 0) * (smaller < flatness * larger)
    rows, columns = np.nonzero(free)
    points: list[tuple[int, int]] = []
    for k in np.random.default_rng(0).permutation(len(rows)):
        if len(points) < count and free[rows[k], columns[k]]:
            points.append((int(columns[k]), int(rows[k])))
            cv2.circle(free, points[-1], _SPACING, (0,), -1)
    return np.array(points, np.float64).reshape(-1, 2)


def recorded_clip(recording: Recording, settings: Settings) -> Clip:
    """The `recorded_frames`, with KLT's tracks through them for the truth."""
    clip = recorded_frames(recording, settings)
    truth = klt_truth(clip.camera, clip.images, clip.rotations)
    if not any(np.isin(earlier.ids, later.ids).any() for earlier, later in pairwise(truth)):
        raise InputError(f"KLT can follow nothing in {recording.name}, so there is no truth: give a clearer recording")
    return replace(clip, truth=truth)


def recorded_frames(recording: Recording, settings: Settings) -> Clip:
    """A recording's frames, with rotations from its gyro as `gyro-track calibrate` finds it; None without one."""
    readings = list(beginning(recording.readings()))
    frames = [each for each in readings if isinstance(each, Frame)]
    if len(frames) < 2:
        raise InputError(f"{recording.name} has fewer than two frames: give a longer recording")
    calibration = recording.calibration
    if any(isinstance(each, ImuSample) for each in readings):
        calibration = calibrate(lambda: readings, calibration, settings, Notices()).calibration
    height, width = frames[0].image.shape
    return _clip(recording.name, calibration.camera_for(width, height, Notices()), readings, calibration.gyro, settings)


def simulated_clip(name: str, simulation: Simulation, pick: Picker = corners_between) -> Clip:
    """A simulation's frames, with rotations from its noisy gyro. A true track ends when it is hidden."""
    clip = _clip(name, simulation.camera, list(simulation.readings()), simulation.gyro_model(), Settings())
    return replace(clip, truth=_exact_truth(simulation, clip.images, pick))


def klt_truth(
    camera: Camera, images: Iterable[Image], rotations: Iterable[Floats | None], pick: Picker = corners_between
) -> list[TruePoints]:
    """Tracks of KLT on clean frames, each ended when tracking back misses its start, and topped up by `pick`."""
    truth: list[TruePoints] = []
    ids, points, next_id = np.zeros(0, np.int64), np.zeros((0, 2)), 0
    earlier = None
    for image, rotation in zip(images, rotations, strict=True):
        if earlier is not None:
            starts = points + average_flow(earlier, image) if rotation is None else camera.predict(points, rotation)
            found = lucas_kanade(earlier, image, points, starts)
            back = lucas_kanade(image, earlier, np.nan_to_num(found), found - (starts - points))
            good = camera.contains(found, MARGIN) & (np.linalg.norm(back - points, axis=1) < _ROUND_TRIP)
            ids, points = ids[good], found[good]
        new = pick(image, points, FEATURES - len(points))
        ids, points = np.concatenate([ids, next_id + np.arange(len(new))]), np.concatenate([points, new])
        next_id, earlier = next_id + len(new), image
        truth.append(TruePoints(ids, points))
    return truth


def _exact_truth(simulation: Simulation, images: Sequence[Image], pick: Picker) -> list[TruePoints]:
    truth: list[TruePoints] = []
    ids, next_id = np.zeros(0, np.int64), 0
    surface = simulation.surface_points(0, np.zeros((0, 2)))
    for index, image in enumerate(images):
        points, visible = simulation.observe(index, surface)
        visible &= simulation.camera.contains(points, MARGIN)
        ids, points = ids[visible], points[visible]
        new = pick(image, points, FEATURES - len(points))
        new = new[_on_one_solid(simulation, index, new)]
        ids, points = np.concatenate([ids, next_id + np.arange(len(new))]), np.concatenate([points, new])
        next_id, surface = next_id + len(new), simulation.surface_points(index, points)
        truth.append(TruePoints(ids, points))
    return truth


def _on_one_solid(simulation: Simulation, index: int, points: Floats) -> Bools:
    """Which points lie clear of any outline. Where one solid crosses another, a corner has no true motion."""
    around = points[:, None] + 3.0 * np.array([(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])
    solids = simulation.surface_points(index, around).solids.reshape(-1, 5)
    return (solids == solids[:, :1]).all(axis=1)


def _free(image: Image, held: Floats) -> Image:
    free = np.zeros_like(image)
    free[MARGIN:-MARGIN, MARGIN:-MARGIN] = 1
    for x, y in np.rint(held).astype(int).tolist():
        cv2.circle(free, (x, y), _SPACING, (0,), -1)
    return free


def beginning(readings: Iterable[Reading]) -> Iterator[Reading]:
    """The readings that fit in a clip, up to any change of resolution, without depth."""
    shapes = []
    for reading in readings:
        if isinstance(reading, Frame):
            shapes.append(reading.image.shape)
            if len(shapes) > min(MAX_FRAMES, _MAX_PIXELS / reading.image.size) or shapes[-1] != shapes[0]:
                return
        yield Frame(reading.stamp_ns, reading.image) if isinstance(reading, Frame) else reading


def _clip(name: str, camera: Camera, readings: Sequence[Reading], gyro: GyroModel, settings: Settings) -> Clip:
    frames = [each for each in readings if isinstance(each, Frame)]
    motions = gyro_motions(readings, [frame.stamp_ns for frame in frames], gyro, settings)
    rotations = [None, *(later.rotation_since(earlier) for earlier, later in pairwise(motions))]
    return Clip(name, camera, [frame.image for frame in frames], rotations)


def gyro_motions(
    readings: Iterable[Reading], stamps_ns: Sequence[int], gyro: GyroModel, settings: Settings
) -> list[FrameMotion]:
    """The motion at each frame by the IMU alone, with a fixed calibration."""
    bridge, flow = ImuBridge(settings.imu, Notices()), GyroFlow(gyro, settings.gyro, Notices())
    bridge.update(gyro)
    motions: list[FrameMotion] = []
    for reading in readings:
        for sample in bridge.push(reading) if isinstance(reading, ImuSample) else ():
            flow.add_imu(sample)
            while len(motions) < len(stamps_ns) and flow.ready(stamps_ns[len(motions)]):
                motions.append(flow.motion(stamps_ns[len(motions)]))
    return motions + [flow.motion(stamp_ns) for stamp_ns in stamps_ns[len(motions) :]]
