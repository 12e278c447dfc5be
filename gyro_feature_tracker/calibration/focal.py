"""The focal length from homographies: the gyro paper's H = K~ R K~^-1, where K~ is K times the mounting.

The paper solves for all nine entries of K~, which takes turns about three axes. With square pixels and the principal
point held, K~ has four unknowns, and a pan and a tilt are enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import approx_fprime, least_squares

from ..arrays import Floats
from ..geometry import so3
from ..geometry.camera import Camera
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE
from ..inertial.gyro_model import GyroModel
from ..inertial.history import GyroHistory
from ..tracking.tracks import Tracks

_MIN_TRACKS, _SAMPLES, _MIN_PAIRS = 20, 12, 5
_PRIOR_SIGMAS = np.array([1.0, 0.3, 0.3, 0.3, 0.05, 0.05, 0.05])
"""Of the log focal length, the mounting and the bias: they only hold what the motion does not show."""


@dataclass(frozen=True)
class Homography:
    """The homography between two frames, as what it does to a few pixels."""

    earlier_ns: int
    later_ns: int
    pixels: Floats
    moved: Floats

    @classmethod
    def between(cls, earlier_ns: int, earlier: Tracks, later_ns: int, later: Tracks) -> "Homography | None":
        """Fit it to the shared tracks; None if there are too few."""
        _, then, now = np.intersect1d(earlier.ids, later.ids, assume_unique=True, return_indices=True)
        if len(then) < _MIN_TRACKS:
            return None
        matrix, inliers = cv2.findHomography(earlier.points[then], later.points[now], cv2.RANSAC, 3.0)
        if matrix is None or inliers.sum() < _MIN_TRACKS:
            return None
        pixels = earlier.points[then][inliers.ravel() > 0]
        pixels = pixels[np.linspace(0, len(pixels) - 1, _SAMPLES).astype(int)]
        return cls(earlier_ns, later_ns, pixels, np.asarray(cv2.perspectiveTransform(pixels[None], matrix)[0]))


def fit_focal(
    homographies: Sequence[Homography], history: GyroHistory, model: GyroModel, camera: Camera
) -> tuple[Camera, float]:
    """The camera with its focal length fitted, and that length's sigma as a fraction. The gyro's scale is believed."""
    mounting = model.camera_from_imu
    assert mounting is not None
    ends_ns = np.array([(each.earlier_ns, each.later_ns) for each in homographies], np.int64).reshape(-1, 2)
    covered = [history.integrate(ends, model).variances[1] < UNKNOWN_TURN_VARIANCE for ends in ends_ns]
    pairs = [each for each, is_covered in zip(homographies, covered, strict=True) if is_covered]
    if len(pairs) < _MIN_PAIRS:
        return camera, np.inf
    stamps_ns, places = np.unique(ends_ns[covered], return_inverse=True)
    earlier, later = places.reshape(-1, 2).T
    pixels, moved = np.array([each.pixels for each in pairs]), np.array([each.moved for each in pairs])

    def zoomed(unknowns: Floats) -> Camera:
        zoom = float(np.exp(unknowns[0]))
        return replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom)

    def residuals(unknowns: Floats) -> Floats:
        lens, turned = zoomed(unknowns), so3.exp(unknowns[1:4].copy()) @ mounting
        attitudes = history.integrate(stamps_ns, replace(model, bias=model.bias + unknowns[4:])).attitudes @ turned.T
        bearings = lens.unproject(pixels).reshape(-1, _SAMPLES, 3) @ attitudes[earlier].transpose(0, 2, 1)
        errors = lens.project(bearings @ attitudes[later]) - moved.reshape(-1, 2)
        return np.concatenate([np.nan_to_num(errors.ravel(), nan=camera.width), unknowns / _PRIOR_SIGMAS])

    fit = least_squares(residuals, np.zeros_like(_PRIOR_SIGMAS), loss="soft_l1", f_scale=1.0, x_scale=_PRIOR_SIGMAS)
    # The pixels of one homography share its error, parallax above all, so each homography counts as one sample.
    errors = fit.fun[: moved.size].reshape(len(pairs), -1)
    slopes = approx_fprime(fit.x, residuals, 1e-6)[: moved.size].reshape(*errors.shape, -1)
    weights = 1 / np.sqrt(1 + errors**2)
    pulls = np.einsum("pk,pku->pu", weights * errors, slopes)
    inverse = np.linalg.inv(np.einsum("pk,pku,pkv->uv", weights, slopes, slopes) + np.diag(_PRIOR_SIGMAS**-2))
    variance = (inverse @ (pulls.T @ pulls) @ inverse)[0, 0] + _SAMPLES * inverse[0, 0]
    return zoomed(fit.x), float(np.sqrt(variance + (model.scale_sigma / model.scale) ** 2))
