"""The focal length, from how the image moves for a turn that the gyro measured.

The gyro paper fits H = K~ R K~^-1 to homographies, where K~ is K times the mounting. It solves for all nine entries,
which takes turns about three axes. With square pixels and the principal point held, a pan and a tilt are enough.
A camera that also travels has no such homography, so the same unknowns are fitted to the epipolar constraint as well.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats
from ..geometry import so3
from ..geometry.camera import Camera
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from .view_pair import SAMPLES, ViewPair

_MIN_PAIRS, _MAX_PAIRS = 5, 120
_ZOOM, _BEND, _DELAY, _MOUNTING, _BIAS = 0, 1, 2, slice(3, 6), slice(6, 9)
_PRIOR_SIGMAS = np.array([1.0, 0.2, 0.02, 0.3, 0.3, 0.3, 0.05, 0.05, 0.05])
"""They only hold what the motion does not show."""
_MAX_UNEXPLAINED = 0.05
"""The share of the flow that the rotation may leave unexplained in a camera that is taken to have only turned."""

_Misfit = Callable[[Camera, Floats, Floats], Floats]


class Lens(Protocol):
    """What the epipolar error needs of a `Camera`."""

    @property
    def focal(self) -> float:
        """Pixels a radian."""

    def unproject(self, pixels: Floats) -> Floats:
        """Unit bearings."""


def fit_focal(pairs: Sequence[ViewPair], history: GyroHistory, model: GyroModel, camera: Camera) -> Camera | None:
    """The camera with its focal length and `focal_sigma` fitted; None with too few pairs.

    A pinhole that is given without distortion gets one radial term too. The gyro's scale is believed.
    """
    pairs = [each for each in pairs if _covered(each, history, model)]
    pairs = pairs[:: math.ceil(len(pairs) / _MAX_PAIRS) or 1]
    if len(pairs) < _MIN_PAIRS:
        return None
    problem = _Problem(pairs, history, model, camera)
    pixels = np.array([each.by_homography for each in pairs])
    turned, typical_error = problem.solve(_transfer_errors, pixels)
    if typical_error < _MAX_UNEXPLAINED * np.median(np.linalg.norm(pixels[:, 1] - pixels[:, 0], axis=-1)):
        return turned
    return problem.solve(epipolar_errors, np.array([each.as_tracked for each in pairs]))[0]


class _Problem:
    """The lens and the gyro's rotations, as functions of the unknowns."""

    def __init__(self, pairs: Sequence[ViewPair], history: GyroHistory, model: GyroModel, camera: Camera) -> None:
        self._history, self._model, self._camera = history, model, camera
        ends_ns = np.array([(each.earlier_ns, each.later_ns) for each in pairs], np.int64)
        self._stamps_ns, places = np.unique(ends_ns, return_inverse=True)
        self._earlier, self._later = places.reshape(-1, 2).T

    def solve(self, misfit: _Misfit, pixels: Floats) -> tuple[Camera, float]:
        """The best camera for (pairs, 2, SAMPLES, 2) pixels, and the median error that is left."""

        def residuals(unknowns: Floats) -> Floats:
            errors = misfit(self._lens(unknowns), self._later_from_earlier(unknowns), pixels)
            return np.concatenate([np.nan_to_num(errors.ravel(), nan=self._camera.width), unknowns / _PRIOR_SIGMAS])

        start = np.zeros_like(_PRIOR_SIGMAS)
        fit = least_squares(residuals, start, loss="soft_l1", x_scale=_PRIOR_SIGMAS, ftol=1e-5, max_nfev=60)
        errors = fit.fun[: -len(start)].reshape(len(pixels), -1)
        slopes = np.array([(residuals(fit.x + 1e-6 * axis) - fit.fun) / 1e-6 for axis in np.eye(len(start))])
        variance = _zoom_variance(errors, slopes[:, : errors.size].T.reshape(*errors.shape, -1))
        sigma = math.sqrt(variance + (self._model.scale_sigma / self._model.scale) ** 2)
        return replace(self._lens(fit.x), focal_sigma=sigma), float(np.median(np.abs(errors)))

    def _lens(self, unknowns: Floats) -> Camera:
        camera, zoom, k1 = self._camera, math.exp(np.clip(unknowns[_ZOOM], -3, 3)), float(unknowns[_BEND])
        if camera.model == "pinhole" and not any(camera.distortion):
            camera = replace(camera, distortion=(k1, k1 * k1, 0.0, 0.0))  # with this k2, it never folds back
        return replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom)

    def _later_from_earlier(self, unknowns: Floats) -> Floats:
        model = self._model
        assert model.camera_from_imu is not None
        mounting = so3.exp(unknowns[_MOUNTING].copy()) @ model.camera_from_imu
        model = replace(model, bias=model.bias + unknowns[_BIAS], time_offset=model.time_offset + unknowns[_DELAY])
        attitudes = self._history.integrate(self._stamps_ns, model).attitudes @ mounting.T
        return attitudes[self._later].transpose(0, 2, 1) @ attitudes[self._earlier]


def _covered(pair: ViewPair, history: GyroHistory, model: GyroModel) -> bool:
    return history.integrate(np.array([pair.earlier_ns, pair.later_ns]), model).variances[1] < UNKNOWN_TURN_VARIANCE


def _turned_bearings(lens: Lens, rotations: Floats, pixels: Floats) -> Floats:
    return lens.unproject(pixels[:, 0]).reshape(-1, SAMPLES, 3) @ rotations.transpose(0, 2, 1)


def _transfer_errors(lens: Camera, rotations: Floats, pixels: Floats) -> Floats:
    """Pixels between where the rotation sends each point and where it went."""
    return lens.project(_turned_bearings(lens, rotations, pixels)) - pixels[:, 1].reshape(-1, 2)


def epipolar_errors(lens: Lens, rotations: Floats, pixels: Floats) -> Floats:
    """Pixels from each point's epipolar plane, for the direction of travel that suits its pair best."""
    turned = np.nan_to_num(_turned_bearings(lens, rotations, pixels))
    later, right, below = (
        np.nan_to_num(lens.unproject(pixels[:, 1] + step)).reshape(turned.shape) for step in ((0, 0), (1, 0), (0, 1))
    )
    normals = np.cross(turned, later)
    headings = np.linalg.eigh(normals.transpose(0, 2, 1) @ normals)[1][:, :, 0]
    planes = np.cross((headings * np.sign(headings @ (1.0, 0.7, 0.4))[:, None])[:, None], turned)
    miss, *moved = ((planes * each).sum(axis=-1) for each in (later, right, below))
    return miss / (np.hypot(moved[0] - miss, moved[1] - miss) + 0.05 / lens.focal)


def _zoom_variance(errors: Floats, slopes: Floats) -> float:
    """The sandwich estimate from (pairs, k) errors. The points of a pair share their error, so a pair is one sample."""
    weights = 1 / np.sqrt(1 + errors**2)
    pulls = np.einsum("pk,pku->pu", weights * errors, slopes)
    inverse = np.linalg.inv(np.einsum("pk,pku,pkv->uv", weights, slopes, slopes) + np.diag(_PRIOR_SIGMAS**-2))
    return (inverse @ (pulls.T @ pulls) @ inverse)[_ZOOM, _ZOOM] + SAMPLES * inverse[_ZOOM, _ZOOM]
