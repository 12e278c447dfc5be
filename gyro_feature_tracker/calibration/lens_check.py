"""Telling a wrong lens from a wrong gyro. Either makes the two disagree, but only one explains how."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats, Ints
from ..geometry import so3
from ..geometry.camera import Camera
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..sensors import SECOND_NS
from ..tracking.tracks import Tracks
from .focal import epipolar_errors
from .view_pair import SAMPLES

_SPACING_NS = SECOND_NS // 4
_MIN_PAIRS, _MAX_PAIRS = 4, 12
_BIAS, _DELAY, _MOUNTING, _OWN = slice(0, 3), 3, slice(4, 7), slice(7, None)
_SIGMAS = np.array((0.1, 0.1, 0.1, 0.02, 0.03, 0.03, 0.03, 1.0, 0.5, 0.5))
_MIN_TURN = 0.015
"""Radians between views. Without a turn, something that slides past can pass for a lens."""
_MAX_ZOOM = math.log(4.5)
_SOUND_ERROR = 0.2
"""Pixels: the median that good tracks leave through a good lens."""
_MAX_ERROR = 1.0
"""Pixels: the median that a lens may leave, to count as the explanation."""
_BETTER = 2.0
"""How many times smaller that must be than what any gyro scale leaves."""
_MIN_CHANGE = 0.04


@dataclass(frozen=True)
class _FreeLens:
    """A ray's angle from the axis, as an odd polynomial of its pixel's radius. It spans pinholes and fisheyes."""

    given: Camera
    terms: Floats

    @property
    def focal(self) -> float:
        return self.given.focal / math.exp(self.terms[0])

    def unproject(self, pixels: Floats) -> Floats:
        given, (zoom, cubic, quintic) = self.given, self.terms
        plane = (pixels.reshape(-1, 2) - (given.cx, given.cy)) / (given.fx, given.fy)
        radii = np.hypot(*plane.T) + 1e-12
        edge = (radii * 2 * given.focal / math.hypot(given.width, given.height)) ** 2
        angles = radii * np.exp(zoom + edge * (cubic + quintic * edge))
        return np.column_stack((plane * (np.sin(angles) / radii)[:, None], np.cos(angles)))


class LensCheck:
    """Keeps the tracks of the last few seconds, at no cost until it is asked."""

    def __init__(self) -> None:
        self._views: deque[tuple[int, Tracks]] = deque(maxlen=_MAX_PAIRS + 1)

    def add(self, stamp_ns: int, tracks: Tracks) -> None:
        """Take a frame."""
        if self._views and stamp_ns < self._views[-1][0]:
            self._views.clear()
        if len(tracks) and (not self._views or stamp_ns - self._views[-1][0] >= 0.95 * _SPACING_NS):
            self._views.append((stamp_ns, tracks))

    @property
    def is_ready(self) -> bool:
        """Whether it holds enough to tell a focal length from a gyro's scale."""
        return len(self._views) >= _MAX_PAIRS

    def fault(self, camera: Camera, model: GyroModel, history: GyroHistory) -> str | None:
        """What is wrong with the lens, if another lens explains the tracks far better than another gyro scale does."""
        stamps_ns, pairs, pixels = self._matches(camera, model, history)
        if len(pairs) < _MIN_PAIRS or (given_mounting := model.camera_from_imu) is None:
            return None

        def turns(x: Floats, gain: float = 1.0) -> Floats:
            changed = replace(
                model, bias=model.bias + x[_BIAS], time_offset=model.time_offset + x[_DELAY], scale=model.scale * gain
            )
            mounting = so3.exp(x[_MOUNTING].copy()) @ given_mounting
            attitudes = history.integrate(stamps_ns, changed).attitudes @ mounting.T
            return attitudes[pairs + 1].transpose(0, 2, 1) @ attitudes[pairs]

        def with_gyro_scale(x: Floats) -> Floats:
            return epipolar_errors(camera, turns(x, math.exp(x[-1])), pixels)

        gyro, by_gyro = _fitted(with_gyro_scale, np.zeros(_OWN.start + 1))
        if by_gyro < _SOUND_ERROR:
            return None
        # A gyro that is too fast looks much like a lens that is too long, so each fit also starts from the other.
        start = np.append(gyro[:-1], (-gyro[-1], 0, 0))
        lens, by_lens = _fitted(lambda x: epipolar_errors(_FreeLens(camera, x[_OWN]), turns(x), pixels), start)
        zoom, angles = lens[_OWN.start], [so3.angle(turn) for turn in turns(lens)]
        if not (by_lens < min(_MAX_ERROR, by_gyro / _BETTER) and abs(zoom) < _MAX_ZOOM and np.mean(angles) > _MIN_TURN):
            return None
        _, by_gyro = _fitted(with_gyro_scale, np.append(lens[: _OWN.start], -zoom))
        return _described(_FreeLens(camera, lens[_OWN]), pixels.reshape(-1, 2)) if by_lens < by_gyro / _BETTER else None

    def _matches(self, camera: Camera, model: GyroModel, history: GyroHistory) -> tuple[Ints, Ints, Floats]:
        """The views' stamps; which have a pair with the next; and those pairs' pixels, (pairs, 2, SAMPLES, 2)."""
        stamps_ns, pairs, pixels = np.array([stamp_ns for stamp_ns, _ in self._views], np.int64), [], []
        missed = np.diff(history.integrate(stamps_ns, model).variances) if len(stamps_ns) and len(history) else ()
        for at, variance in enumerate(missed):
            (_, earlier), (_, later) = self._views[at], self._views[at + 1]
            _, then, now = np.intersect1d(earlier.ids, later.ids, assume_unique=True, return_indices=True)
            if len(then) >= SAMPLES and variance < UNKNOWN_TURN_VARIANCE / 2:
                outward = np.argsort(np.hypot(*(later.points[now] - (camera.cx, camera.cy)).T))
                chosen = outward[np.linspace(0, len(outward) - 1, SAMPLES).astype(int)]
                pairs.append(at)
                pixels.append((earlier.points[then[chosen]], later.points[now[chosen]]))
        return stamps_ns, np.array(pairs, np.int64), np.array(pixels)


def _fitted(errors: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, float]:
    """The unknowns, and the median error that they leave."""
    sigmas = _SIGMAS[: len(start)]
    fit = least_squares(
        lambda x: np.append(errors(x), x / sigmas), start, loss="soft_l1", x_scale=sigmas, ftol=3e-3, max_nfev=20
    )
    return fit.x, float(np.median(np.abs(fit.fun[: -len(start)])))


def _described(found: _FreeLens, pixels: Floats) -> str | None:
    given = found.given
    angles, true_angles = (np.arccos(lens.unproject(pixels)[:, 2].clip(-1, 1)) for lens in (given, found))
    ratios = (true_angles / np.maximum(angles, 1e-9))[np.argsort(true_angles)]
    inner, outer = np.nanmedian(ratios[: len(ratios) // 4]), np.nanmedian(ratios[-len(ratios) // 10 :])
    if abs(outer / inner - 1) > _MIN_CHANGE and abs(inner - 1) < 2.5 * _MIN_CHANGE:
        return (
            f"The lens model does not fit the images: near their edge, rays are {outer:.2f} times as far from the axis "
            f"as this {given.model} lens puts them. Check its distortion model and coefficients, and whether the "
            "images are rectified."
        )
    if abs(inner - 1) > _MIN_CHANGE:
        return (
            f"The lens does not fit the images: its focal length is about {found.focal:.0f} px, "
            f"not {given.focal:.0f}. Give the calibration of this camera, at this resolution and zoom."
        )
    return None
