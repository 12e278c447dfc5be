"""Registering a frame against an anchor in rotation alone, by ORB matches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from ..arrays import Bools, Floats, Image
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.groups import SO3, Group
from .estimator import thumbnail_signature
from .pose_change import PoseChange
from .rotation import fit_rotation

MAX_SIDE = 640
"""Larger images are shrunk to this before features are taken."""
FEATURES = 400
MIN_INLIERS = 20
_GRID = 8
_CORNER_CONTRAST = 6, 15
"""Grey levels: the range of FAST's threshold, which follows the image's contrast."""
_RATIO = 0.8
_CONSENSUS = math.radians(3.0)
"""How far from a pure rotation a match may be: wide, to leave room for parallax."""
_MAX_PARALLAX = math.radians(12.0)
_NEIGHBOURHOOD = math.radians(5.0)
_MIN_COVERAGE = 0.5
_PLAIN_TRAVEL = math.radians(12.0)
"""The parallax at which the camera has plainly left the place."""
_PURE_SHARE = 1 / 3
"""Of the variance that allows for parallax: the rest is a bias that all the matches in one place have in common."""
_MAX_RESIDUAL_PX = 2.0
_ROUNDING_PX = 0.3
"""ORB's features lie on whole pixels, so two views that are nearly the same match too well."""
_TRIALS = 64


@dataclass(frozen=True, slots=True)
class Landmarks:
    """What is kept of a frame: 56 bytes a feature, whatever the image's size."""

    bearings: Floats
    descriptors: Image
    signature: Floats
    pixel_angle: float


class LazyLandmarks:
    """A frame whose features are taken only if somebody asks."""

    def __init__(self, camera: Camera, image: Image) -> None:
        self._camera, self._image = camera, image

    @cached_property
    def landmarks(self) -> Landmarks:
        """ORB features as bearings."""
        camera, image = self._camera, self._image
        if (shrink := MAX_SIDE / max(image.shape)) < 0.8:
            camera = camera.resized(round(camera.width * shrink), round(camera.height * shrink))
            image = np.asarray(cv2.resize(image, (camera.width, camera.height), interpolation=cv2.INTER_AREA))
        threshold = round(np.clip(cv2.meanStdDev(image)[1].item() / 4, *_CORNER_CONTRAST))
        # Three scales are enough: a camera that is much nearer or farther says little about rotation.
        orb = cv2.ORB.create(
            6 * FEATURES, 1.3, nlevels=3, edgeThreshold=19, scoreType=cv2.ORB_FAST_SCORE, fastThreshold=threshold
        )
        keypoints, descriptors = orb.compute(image, _spread(orb.detect(image), camera))
        bearings = camera.unproject([keypoint.pt for keypoint in keypoints])
        valid = np.isfinite(bearings[:, 0])
        descriptors = np.array(descriptors if keypoints else [], np.uint8).reshape(-1, 32)
        return Landmarks(bearings[valid], descriptors[valid], thumbnail_signature(image), 1 / camera.focal)


RotationView = Landmarks | LazyLandmarks


class RotationEstimator:
    """The estimator that drift reduction uses when there is no depth."""

    group: Group = SO3

    def __init__(self, camera: Camera) -> None:
        self._focal_sigma = camera.focal_sigma
        self._half_view = np.arctan([camera.height / 2 / camera.fy, camera.width / 2 / camera.fx])

    def register(self, anchor: RotationView, view: RotationView, guess: Floats) -> PoseChange | None:
        """anchor_from_view, where enough matches agree on it. The guess may be far off."""
        then, now = _landmarks(anchor), _landmarks(view)
        earlier, later = _match(then, now)
        if len(earlier) < MIN_INLIERS:
            return None
        agree = _consensus(earlier, later)
        if agree.sum() < max(MIN_INLIERS, len(agree) / 3):
            return None
        rough = so3.nearest(earlier[agree].T @ later[agree])
        if _coverage(then.bearings, now.bearings @ rough.T, earlier[agree]) < _MIN_COVERAGE:
            return None
        # The consensus may be one layer of depth. The other layers are what tells a turn from a sidestep.
        near = (earlier * (later @ rough.T)).sum(axis=1) > math.cos(_MAX_PARALLAX)
        # Before a wall, a sidestep and a turn have twin fits. A guess that is anywhere near tells them apart.
        start = np.ascontiguousarray(guess) if so3.angle(guess.T @ rough) < _MAX_PARALLAX else rough
        fit = fit_rotation(earlier[near], later[near], np.ones(near.sum()), start, focal_sigma=self._focal_sigma)
        pixel_angle = max(then.pixel_angle, now.pixel_angle)
        if fit is None or fit.residual > _MAX_RESIDUAL_PX * pixel_angle:
            return None
        covariance = fit.change.covariance + (_ROUNDING_PX * pixel_angle) ** 2 * np.eye(3)
        if not self._focal_sigma:
            # Over a wide baseline the epipolar fit often settles on the twin, which is as wrong as the pure rotation.
            return PoseChange(fit.change.earlier_from_later, covariance + fit.pure.covariance)
        # A roughly known lens cannot tell slight parallax from its own error, nor say about which axis that lies. The
        # pure rotation is then the steadier model: it gives a view the same pose whenever the camera comes back to it.
        travel = min(fit.parallax / _PLAIN_TRAVEL, 1.0) ** 4
        variance = _PURE_SHARE * (covariance.trace() + fit.parallax_found**2) + travel * fit.pure.covariance.trace()
        return PoseChange(fit.pure.earlier_from_later, variance / 3 * np.eye(3))

    def separation(self, change: Floats) -> float:
        """1 when the view has moved by half its size, or rolled by a radian."""
        turn = so3.log(np.ascontiguousarray(change))
        return math.hypot(*(turn[:2] / self._half_view), turn[2])

    def signature(self, view: RotationView) -> Floats:
        """A blurred thumbnail."""
        return _landmarks(view).signature

    def keep(self, view: RotationView) -> Landmarks | None:
        """The features without the image."""
        landmarks = _landmarks(view)
        return landmarks if len(landmarks.bearings) >= MIN_INLIERS else None

    def size(self, view: RotationView) -> int:
        """The bytes of the features."""
        kept = _landmarks(view)
        return kept.bearings.nbytes + kept.descriptors.nbytes + kept.signature.nbytes


def _spread(keypoints: Sequence[cv2.KeyPoint], camera: Camera) -> list[cv2.KeyPoint]:
    """The best of each cell of a grid, then the second best, and so on: one cluster cannot tell a turn from a step."""
    if not keypoints:
        return []
    columns, rows = (np.asarray(cv2.KeyPoint.convert(keypoints)) * _GRID // (camera.width, camera.height)).T
    cells = rows * _GRID + columns
    order = np.lexsort(([-keypoint.response for keypoint in keypoints], cells))
    ranks = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
    return [keypoints[i] for i in order[np.argsort(ranks, kind="stable")[:FEATURES]]]


def _landmarks(view: RotationView) -> Landmarks:
    return view if isinstance(view, Landmarks) else view.landmarks


def _match(then: Landmarks, now: Landmarks) -> tuple[Floats, Floats]:
    """The bearings of the features whose best match is clearly better than their second best."""
    if min(len(then.bearings), len(now.bearings)) < MIN_INLIERS:
        return np.empty((0, 3)), np.empty((0, 3))
    distances, nearest = cv2.batchDistance(
        now.descriptors, then.descriptors, cv2.CV_32S, normType=cv2.NORM_HAMMING, K=2
    )
    clear = distances[:, 0] < _RATIO * distances[:, 1]
    return then.bearings[np.asarray(nearest, np.intp)[clear, 0]], now.bearings[clear]


def _consensus(earlier: Floats, later: Floats) -> Bools:
    """The largest set of matches that one rotation roughly explains. Two matches make each trial."""
    pairs = np.random.default_rng(0).integers(len(earlier), size=(2, _TRIALS))
    trials = _triads(*earlier[pairs]) @ _triads(*later[pairs]).transpose(0, 2, 1)
    cosines = trials.reshape(-1, 9) @ (earlier[:, :, None] * later[:, None, :]).reshape(-1, 9).T
    agree = cosines > math.cos(_CONSENSUS)
    return agree[agree.sum(axis=1).argmax()]


def _coverage(first: Floats, second: Floats, matched: Floats) -> float:
    """The share of the features in both views that have a match nearby. All three are in one frame.

    From another place, only a distant patch matches, and a patch hides its parallax.
    """
    near = math.cos(_NEIGHBOURHOOD)
    shared = first[(first @ second.T).max(axis=1) > near]
    return np.mean((shared @ matched.T).max(axis=1) > near) if len(shared) else 0.0


def _triads(first: Floats, second: Floats) -> Floats:
    """For each pair of unit vectors, the orthonormal axes (as columns) of their sum, difference and normal."""
    axes = np.stack([first + second, first - second, np.cross(first, second)], axis=-1)
    return axes / np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-12)
