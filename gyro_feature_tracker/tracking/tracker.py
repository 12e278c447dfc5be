"""The tracker that the library offers: ids, ages and input checks around one of the methods."""

import difflib
from typing import Any

import cv2
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Bools, Floats, Image, Ints
from ..errors import InputError
from ..geometry.camera import Camera
from ..geometry.lens import unproject_pixel
from . import inputs
from .follower import Follower
from .kernels.lanes import inner_kernel
from .methods import make_follower
from .settings import TrackerSettings
from .tracks import Tracks
from .turn import FrameTravel, Turn

NEW_FEATURE_VARIANCE = 1 / 12
"""px^2: a feature that has made no step yet is known to its pixel."""
_NEW_COVARIANCE = NEW_FEATURE_VARIANCE * np.eye(2)
_NO_MASK = np.zeros((0, 0), np.uint8)
_MASK_MARGIN = 8  # px: a window that overlaps the mask sticks to what the mask hides


class Tracker:
    """Follows features through the frames of one camera.

    Args:
        camera: The camera that takes the frames.
        detect: Whether to find features. If not, only those given to `add` are followed.
        mask: (height, width), 0 where no feature may be.
        **settings: Any of the `tracker.` settings without that prefix, such as `max_features` or `method`.
    """

    def __init__(self, camera: Camera, detect: bool = True, *, mask: ArrayLike | None = None, **settings: Any) -> None:
        if isinstance(mask, str):
            raise InputError("the mask is a file name: read the image, and give the array")
        for name in settings.keys() - TrackerSettings.specs().keys():
            close = difflib.get_close_matches(name, TrackerSettings.specs(), n=1, cutoff=0)
            raise InputError(f"the tracker has no setting {name!r}: did you mean {close[0]}?")
        self._settings = TrackerSettings(**settings)
        self._detect = detect
        self._next_id = 0
        self._start(camera, mask)

    def _start(self, camera: Camera, mask: ArrayLike | None) -> None:
        """Forget every frame and feature. Ids go on counting."""
        self._allowed: Image | None = None
        if mask is not None:
            disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * _MASK_MARGIN + 1,) * 2)
            self._allowed = np.asarray(cv2.erode(inputs.mask_image(mask, camera), disc))
        self._camera = camera
        self._follower = self._new_follower()
        self._started = False
        self._rate: Floats | None = None
        self._ids, self._ages = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self._points, self._bearings, self._covariances = np.zeros((0, 2)), np.zeros((0, 3)), np.zeros((0, 2, 2))
        self._drifts = np.zeros((0, 2, 2))

    def step(
        self,
        image: ArrayLike,
        rotation: ArrayLike | None = None,
        *,
        rate: ArrayLike | None = None,
        detections: ArrayLike | None = None,
    ) -> Tracks:
        """Follow the features into the next frame, and top them up.

        Args:
            image: 8-bit grey, BGR or BGRA. Its buffer may be reused once this returns.
            rotation: 3x3, takes bearings of the previous frame to this one; None without a gyro.
            rate: rad/s in the camera's axes at this frame. Only a camera with a readout time needs it.
            detections: (n, 2) candidate points found elsewhere, best first, in place of our own.
        """
        grey = inputs.grey_image(image, self._camera)
        matrix = None if rotation is None else inputs.rotation_matrix(rotation)
        return self._advance(grey, matrix, None if rate is None else inputs.rate_vector(rate), detections)

    def _advance(self, grey: Image, matrix: Floats | None, rate: Floats | None, detections: ArrayLike | None) -> Tracks:
        candidates = self._candidates(detections)
        earlier_rate, self._rate, rates = self._rate, rate, None
        if self._camera.readout_time and earlier_rate is not None and rate is not None:
            rates = np.array((earlier_rate, rate))
        turn = None if matrix is None else Turn(self._camera, matrix, rates, self._frame_travel())

        self._follower.settings, self._started = self._settings, True
        self._points, self._covariances = self._follower.follow(grey, self._points, self._bearings, turn, candidates)
        self._drifts = self._follower.drift_after(self._drifts, self._covariances)
        self._ages += 1
        kept, allowed = np.empty(len(self._ids), bool), _NO_MASK if self._allowed is None else self._allowed
        if _look_up(self._camera.lens, grey.shape, allowed, self._points, self._bearings, kept) < len(kept):
            self._keep(kept)
        if self._detect:
            points = self._follower.discover(grey, self._points, self._allowed, candidates)
            self._append(self._new_ids(len(points)), points)
        return Tracks(*[each.copy() for each in self._columns()])

    def add(self, points: ArrayLike) -> Ints:
        """Follow these (n, 2) pixels of the latest frame too. Returns one id a point, in order.

        A point that is outside the image, or not a number, is lost at once.
        """
        pixels = inputs.pixel_list(points, "points")
        if len(pixels) and not self._started:
            raise InputError("there is no frame for these points yet: call step(image) first")
        inside = self._camera.contains(pixels, -0.5)
        ids = self._new_ids(len(pixels))
        if inside.any():
            self._follower.adopt(pixels[inside])
            self._append(ids[inside], pixels[inside])
        return ids

    def remove(self, ids: ArrayLike) -> None:
        """Stop following these features. An id that is already lost is passed over."""
        given = inputs.array(list(ids) if isinstance(ids, set | frozenset) else ids, "ids")
        if given.size and given.dtype.kind not in "iuf":
            raise InputError(f"ids cannot be {given.dtype}: give the numbers from `tracks.ids`")
        if given.size:
            self._keep(~np.isin(self._ids, given))

    def _new_follower(self) -> Follower:
        return make_follower(self._camera, self._settings)

    def _frame_travel(self) -> FrameTravel | None:
        """What is known of the travel to the coming frame."""
        return None

    def _candidates(self, detections: ArrayLike | None) -> Floats | None:
        if detections is None:
            return np.zeros((0, 2)) if self._settings.selector == "external" else None
        points = inputs.pixel_list(detections, "detections")
        return points[self._camera.contains(points)]

    def _new_ids(self, count: int) -> Ints:
        self._next_id += count
        return np.arange(self._next_id - count, self._next_id, dtype=np.int64)

    def _columns(self) -> tuple[NDArray[Any], ...]:
        """In the order of the fields of `Tracks`."""
        return self._ids, self._points, self._covariances, self._bearings, self._ages, self._drifts

    def _append(self, ids: Ints, points: Floats) -> None:
        if len(ids):
            drifts, bearings = np.zeros((len(ids), 2, 2)), self._camera.unproject(points)
            new: tuple[NDArray[Any], ...] = ids, points, drifts + _NEW_COVARIANCE, bearings, np.zeros_like(ids), drifts
            joined = (np.concatenate(pair) for pair in zip(self._columns(), new, strict=True))
            self._ids, self._points, self._covariances, self._bearings, self._ages, self._drifts = joined
            self._keep(np.isfinite(self._bearings[:, 2]))  # a fisheye's corners may lie outside its model

    def _keep(self, kept: Bools) -> None:
        rows = kept.nonzero()[0]
        if len(rows) < len(kept):
            self._follower.keep(kept)
            taken = [each.take(rows, axis=0) for each in self._columns()]
            self._ids, self._points, self._covariances, self._bearings, self._ages, self._drifts = taken


@inner_kernel
def _look_up(
    lens: Floats, shape: tuple[int, ...], allowed: Image, points: Floats, bearings: Floats, kept: Bools
) -> int:
    """Fill in the bearings, and count the points that are in the image, outside the mask and within the lens model."""
    count = 0
    for i in range(len(points)):
        u, v = points[i, 0], points[i, 1]
        kept[i] = 0 <= u <= shape[1] - 1 and 0 <= v <= shape[0] - 1  # a lost one, NaN, is not
        if kept[i]:
            bearings[i, 0], bearings[i, 1], bearings[i, 2] = unproject_pixel(lens, u, v)
            kept[i] = np.isfinite(bearings[i, 2]) and not (len(allowed) and allowed[round(v), round(u)] == 0)
        count += kept[i]
    return count
