"""How the scene as a whole moved: the gyro's turn, checked against the images and corrected by them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats
from ...compiled import kernel
from ...geometry import so3
from ...geometry.camera import Camera
from ..average_flow import shift_between
from ..kernels.pyramid import level_of
from ..turn import Transfer, Turn, carry
from .probes import FIXED, FramePair, measure_noise, probe, quiet_variance, set_fixed_aside
from .scene_fit import change_jacobians, fit_change

_PROBES = 40
_SHIFT_SIGMA = 1.5  # in the probes' pixels
_STRAIN_SIGMA = 0.015
_ROLL_SIGMA = 0.04  # rad
_ENOUGH_AGREEMENT = 0.7  # an agreement at which no other start is tried
_SETTLED = 0.5  # in the probes' pixels: after a larger correction, the probes are read again
_GYRO_CREDIT = 0.5  # in the probes' pixels: coasting must win by this, as it confirms itself where images show nothing
_PERSISTENCE = 0.8  # of the motion that the gyro does not explain, from one frame to the next
_COASTING = 0.9  # the same, of the whole motion
_MUCH_PARALLAX = 0.15  # in the probes' pixels
_NOISE_GROWTH = 1.1
_NOISE_LIFE = 8  # frames
_RISE, _FALL = 1.6, 3.0  # of the scene's residual, that call for a new measurement sooner. Too low a noise loses tracks
_PEAK_KEPT = 0.9
_EYE = np.eye(3)


class SceneMotion(NamedTuple):
    """The one homography that suits most of the image. Lengths are in pixels."""

    turn: Turn
    agreement: float
    """0 to 1: how much of what the image shows moved that way."""
    correction: float
    """How far that is from where the search started."""
    gain: float
    parallax: float
    """How far the parts of the scene stray from it, on average and beyond what noise explains."""
    residual: float
    """In grey levels squared, where the scene fits best."""


class _Grid(NamedTuple):
    """The probes."""

    level: int
    points: Floats
    bearings: Floats
    prior: Floats
    """That of `fit_change`."""
    fixedness: Floats
    """That of `set_fixed_aside`."""


class SceneFollower:
    """Registers each frame with the one before, by a grid of probes on one coarse level."""

    def __init__(self, camera: Camera, level: int) -> None:
        self._camera, self._level, self._size = camera, level, float(2**level)
        cell = math.sqrt(camera.width * camera.height / _PROBES)
        u, v = (
            np.linspace(0, side, 2 * max(round(side / cell), 2) + 1)[1::2] for side in (camera.width, camera.height)
        )
        points, prior = np.stack(np.meshgrid(u, v), -1).reshape(-1, 2), _change_prior(camera, self._size)
        bearings = camera.unproject(points)
        self._grid = _Grid(level, points, bearings, prior, np.zeros(len(points)))
        self._cells = np.array((len(u), len(v)))
        self._coasting = self._leftover = _EYE
        self._noise_age, self._noise_residual = 0, 0.0
        """Frames since the noise was measured, and the scene's peak residual then; 0 before the first time."""
        self._gyro_credit = _GYRO_CREDIT * self._size / camera.focal
        self._gyro_lead = 0.0
        """-1 to 1: how much better than coasting the gyro has lately predicted."""

    def refine_camera(self, camera: Camera) -> None:
        """Go on with a better lens for the same images."""
        self._camera = camera
        self._grid = self._grid._replace(bearings=camera.unproject(self._grid.points))

    def follow(self, frames: FramePair, gyro: Turn | None) -> SceneMotion:
        """The motion between the frames. A gyro is only the first guess, so a wrong one costs nothing but time."""
        aided = None if gyro is None else Turn(self._camera, _product(self._leftover, gyro.matrix), gyro.rates)
        best = None
        for start in self._starts(frames, aided):
            tried = self._refine(frames, start)
            if best is None or tried.agreement > 1.1 * best.agreement + 0.02:
                best = tried
            if best.agreement > _ENOUGH_AGREEMENT and best.correction < self._size:
                break
        assert best is not None
        if best.correction > _SETTLED * self._size or abs(best.gain - 1) > 0.1:
            best = self._refine(frames._replace(gain=best.gain), best.turn)
        self._learn(best, gyro, aided)
        return best

    def measure_noise(self, frames: FramePair, scene: SceneMotion, top: int) -> None:
        """Write into `frames` the noise of every level up to `top`, unless the last measurement is likely to hold.

        Under much parallax the probes fit badly. Taken for noise, that would excuse false matches, so it rises slowly.
        """
        self._noise_age += 1
        known = self._noise_residual
        if known and self._noise_age < _NOISE_LIFE and 1 / _FALL < scene.residual / known < _RISE:
            return
        limits = _NOISE_GROWTH * frames.noise[:, :1]
        moving = self._grid.fixedness < FIXED
        chosen = moving if moving.any() else ~moving
        measure_noise(frames, top, self._grid.points[chosen], *scene.turn.carry(self._grid.bearings[chosen]))
        if known and scene.parallax > _MUCH_PARALLAX * self._size:
            frames.noise[:, :2] *= np.minimum(limits / frames.noise[:, :1], 1)
        # Parallax makes the residual come and go, so a rise counts from its recent peak.
        peak = _PEAK_KEPT * known if scene.residual > known / _FALL else 0.0
        self._noise_age, self._noise_residual = 0, max(scene.residual, peak)

    def is_fixed_at(self, points: Floats) -> Bools | None:
        """Which of these points of level 0 lie on something that is fixed to the camera; None if nothing does."""
        fixed = self._grid.fixedness >= FIXED
        if not 0 < np.count_nonzero(fixed) < len(fixed):
            return None
        cells = (points * self._cells / (self._camera.width, self._camera.height)).astype(np.int64)
        columns, rows = cells.clip(0, self._cells - 1).T
        return np.asarray(fixed[rows * self._cells[0] + columns])

    def _starts(self, frames: FramePair, aided: Turn | None) -> Iterator[Turn]:
        if aided is not None and self._gyro_lead >= 0:
            yield aided
        yield Turn(self._camera, self._coasting)
        earlier, image = (level_of(atlas, frames.layouts[self._level]) for atlas in (frames.earlier, frames.atlas))
        x, y = shift_between(earlier, image) * self._size / self._camera.focal / 2
        yield Turn(self._camera, so3.between(np.array([-x, -y, 1.0]), np.array([x, y, 1.0])))
        if aided is not None and self._gyro_lead < 0:
            yield aided

    def _refine(self, frames: FramePair, start: Turn) -> SceneMotion:
        matrix, (agreement, correction, gain, parallax), residual = _register(frames, self._grid, start.transfer())
        turn = Turn(self._camera, matrix, start.rates)
        return SceneMotion(turn, agreement, correction, frames.gain * gain, parallax, residual)

    def _learn(self, scene: SceneMotion, gyro: Turn | None, aided: Turn | None) -> None:
        """Set up the next frame's starts. They fade, so that what the images cannot show does not build up."""
        matrix = scene.turn.matrix
        if gyro is not None and aided is not None:
            gyro_error, coasting_error, self._leftover = _score_starts(
                matrix, gyro.matrix, aided.matrix, self._coasting
            )
            coasting_error += self._gyro_credit
            lead = (coasting_error - gyro_error) / (coasting_error + gyro_error + 1e-9)
            self._gyro_lead += 0.3 * scene.agreement * (lead - self._gyro_lead)
        self._coasting = _fade_change(matrix, _COASTING)


@kernel
def _register(
    frames: FramePair, grid: _Grid, start: Transfer
) -> tuple[Floats, tuple[float, float, float, float], float]:
    """Probe from `start`. Returns the corrected homography, the summary of `fit_change`, and the quiet residual."""
    predicted, warps = carry(start, grid.bearings)
    measurements = probe(frames, grid.level, grid.points, predicted, warps, 3.0)
    set_fixed_aside(frames, grid.level, grid.points, predicted, measurements, grid.fixedness)
    jacobians = change_jacobians(start.lens, _product(grid.bearings, start.matrix.T))
    change, summary = fit_change(measurements, jacobians, grid.prior, float(1 << grid.level))
    return _product(change, start.matrix), summary, quiet_variance(measurements)


# NumPy takes longer to start on matrices this small than these take in all.
@kernel
def _score_starts(found: Floats, gyro: Floats, aided: Floats, coasting: Floats) -> tuple[float, float, Floats]:
    """How far the aided gyro and coasting were off, and what of the motion beyond the gyro's is likely to go on."""
    persistence = _PERSISTENCE if _distance(found, gyro) < 0.2 else 0.0
    return _distance(aided, found), _distance(coasting, found), _fade_change(_product(found, gyro.T), persistence)


@kernel
def _product(a: Floats, b: Floats) -> Floats:
    """(n, 3) by (3, 3)."""
    out = np.empty((len(a), 3))
    for i in range(len(a)):
        for j in range(3):
            out[i, j] = a[i, 0] * b[0, j] + a[i, 1] * b[1, j] + a[i, 2] * b[2, j]
    return out


@kernel
def _fade_change(matrix: Floats, share: float) -> Floats:
    """I + share (M - I)."""
    out = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            out[i, j] = share * matrix[i, j] + (1 - share) * (i == j)
    return out


@kernel
def _distance(a: Floats, b: Floats) -> float:
    squares = 0.0
    for i in range(3):
        for j in range(3):
            squares += (a[i, j] - b[i, j]) ** 2
    return math.sqrt(squares)


def _change_prior(camera: Camera, size: float) -> Floats:
    """The information of `fit_change`'s prior. It is set in pixels, so that it suits a lens of any length."""
    shift = _SHIFT_SIGMA * size / camera.focal
    tilt = _STRAIN_SIGMA * camera.focal / (math.hypot(camera.width, camera.height) / 2)
    roll = _ROLL_SIGMA * np.array([0, -1, 0, 1, 0, 0, 0, 0])
    return np.linalg.inv(np.diag([_STRAIN_SIGMA, _STRAIN_SIGMA, shift] * 2 + [tilt, tilt]) ** 2 + np.outer(roll, roll))
