"""The drift paper's first experiment: a small, noisy aperture that follows a spiral over a picture."""

import math
from dataclasses import dataclass
from itertools import pairwise

import cv2
import numpy as np

from ...alignment.planar import PlanarEstimator
from ...anchors.nodes import Sighting
from ...anchors.reducer import DriftReducer
from ...anchors.settings import AnchorSettings
from ...arrays import Floats, Floats32, Image
from ...geometry.groups import TRANSLATION
from ...geometry.pose_change import PoseChange
from ...geometry.trajectory import Trajectory

APERTURE, FRAMES, STEP_PX, STEP_ERROR_PX = 50, 626, 5.6, 0.66
PAPER_PLAIN_DRIFT_PX, PAPER_DRIFT_PX = 55.0, 2.44
PITCH_PX = 20.0
"""Between the spiral's turns. The paper does not give it."""
SETTINGS = AnchorSettings(spacing=0.1, interval=0.0, matches=4, max_count=FRAMES)
"""The paper's policy: every frame is kept, and is registered against four earlier ones."""
_SIDE = 400


@dataclass(frozen=True)
class SpiralRun:
    """Positions (frames, 2) in pixels."""

    truth: Floats
    plain: Floats
    live: Floats
    final: Floats
    ideal: Floats
    """With the noise-free picture for a map, so that nothing drifts."""
    noise: float
    """Grey levels."""
    step_errors: Floats
    step_covariances: Floats


def run_spiral(seed: int = 0, frames: int = FRAMES) -> SpiralRun:
    """Add noise until a step errs as much as the paper's, and track with and without anchors."""
    rng, truth = np.random.default_rng(seed), _path(frames)
    picture, estimator = _picture(rng), PlanarEstimator(APERTURE, APERTURE)
    clean = np.array([cv2.getRectSubPix(picture, (APERTURE, APERTURE), tuple(point + _SIDE / 2)) for point in truth])
    grain, noise = rng.standard_normal(clean.shape), 35.0
    for _ in range(8):
        views = list(np.clip(np.rint(clean + noise * grain), 0, 255).astype(np.uint8))
        steps = _biased(_steps(estimator, views), truth)
        errors = _shifts(steps) - np.diff(truth, axis=0)
        ratio = STEP_ERROR_PX / np.nanmean(np.linalg.norm(errors, axis=1))
        if abs(ratio - 1) < 0.02:
            break
        noise *= ratio**0.7
    exact = [estimator.register(*pair, TRANSLATION.identity()) for pair in zip(clean, views, strict=True)]
    offsets = _shifts(exact)
    plain, live, final = (poses[:, :2, 2] for poses in _reduced(estimator, views, steps))
    return SpiralRun(
        truth,
        plain,
        live,
        final,
        truth + offsets - offsets[0],
        noise,
        errors[np.isfinite(errors[:, 0])],
        np.array([step.covariance for step in steps if step]),
    )


def _reduced(
    estimator: PlanarEstimator, views: list[Image], steps: list[PoseChange | None]
) -> tuple[Floats, Floats, Floats]:
    """The product of the steps, and the live and final poses that the anchors make of it."""
    reducer, plain, live = DriftReducer(estimator, SETTINGS), [TRANSLATION.identity()], []
    for number, (view, step) in enumerate(zip(views, [None, *steps], strict=True)):
        if number:
            plain.append(plain[-1] @ step.earlier_from_later if step else plain[-1])
        covariance = step.covariance if step else TRANSLATION.unknown
        previous = {number - 1: plain[-2]} if step else {}  # the step is already the match with it
        reducer.add(Sighting(number, number, plain[-1], covariance, view, is_blind=step is None), previous)
        live.append(reducer.placement.map_from_odom @ plain[-1])
    final = reducer.corrected(Trajectory(np.arange(len(plain)), np.array(plain)))
    return np.array(plain), np.array(live), final.poses


def _biased(steps: list[PoseChange | None], truth: Floats) -> list[PoseChange | None]:
    """With a constant error, which their covariances do not admit, that makes them drift as fast as the paper's.

    Noise alone cannot: what a frame's noise adds to one step it takes from the next.
    """
    drift = np.nansum(_shifts(steps) - np.diff(truth, axis=0), axis=0)
    bias = TRANSLATION.exp(drift / np.linalg.norm(drift) * PAPER_PLAIN_DRIFT_PX / (FRAMES - 1) - drift / len(steps))
    return [step and PoseChange(step.earlier_from_later @ bias, step.covariance) for step in steps]


def _path(frames: int) -> Floats:
    """An Archimedean spiral from the origin outward, in steps of equal length."""
    angles = np.linspace(0, 60, 60_000)
    points = PITCH_PX / math.tau * angles * np.exp(1j * angles)
    lengths = np.concatenate([[0], np.cumsum(np.abs(np.diff(points)))])
    path = np.interp(STEP_PX * np.arange(frames), lengths, points)
    return np.column_stack([path.real, path.imag])


def _picture(rng: np.random.Generator) -> Floats32:
    """Clouds, with equal contrast in each of three octaves."""
    octaves = [cv2.GaussianBlur(rng.standard_normal((_SIDE, _SIDE)), (0, 0), blur) * blur for blur in (4, 8, 16)]
    clouds = np.sum(octaves, axis=0)
    return (128 + 25 * clouds / clouds.std()).astype(np.float32)


def _shifts(changes: list[PoseChange | None]) -> Floats:
    """(n, 2) pixels; NaN where nothing was measured."""
    return np.array([np.full(2, np.nan) if each is None else each.earlier_from_later[:2, 2] for each in changes])


def _steps(estimator: PlanarEstimator, views: list[Image]) -> list[PoseChange | None]:
    """The plain tracker, which starts each step from the one before."""
    steps, guess = [], TRANSLATION.identity()
    for earlier, later in pairwise(views):
        steps.append(step := estimator.register(earlier, later, guess))
        guess = guess if step is None else step.earlier_from_later
    return steps
