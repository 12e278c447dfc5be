"""Landmarks as an estimator for drift reduction: the whole pose where they have a scale, and else the rotation."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import fast_kernel
from ...estimation.pnp import PHASE, RHO, RHO_SIGMA, WHITENING, Fit, PosePrior, consensus, refine
from ...geometry import se3, so3
from ...geometry.camera import Camera
from ...geometry.groups import SE3
from ...geometry.pose_change import PoseChange
from . import descriptors, patches
from .views import Landmarks, Snapshot, median, unit

MIN_LANDMARKS = 16
_MIN_MATCHES = 6
INLIER_CHI2 = 9.0
_SEARCH_COSINE = math.cos(0.15)
"""How far from where a guess has it a landmark is looked for."""
_MIN_CORRELATION, _MIN_SHARE = 0.8, 0.45
"""Of a patch that counts as found; and the share of the landmarks in view that have to be found, and to agree."""
_INDEPENDENT = 15.0
"""However many landmarks agree, their errors average out as if they were so many."""
_SCALE_SIGMA, _UNITLESS_SIGMA = 0.05, 0.5
"""Relative: of an anchor's distances together, and of each where no other sensor checked the travel that gave it."""
_SLIGHT_PARALLAX = 0.04
_MAX_FIELD = 1.6
"""Radians. Past this, a wider lens adds no useful overlap."""
_UNMEASURED = 1e9
"""The variance of a translation that has no unit. It is far above that of a step which nothing measured."""


@dataclass(frozen=True, slots=True)
class Registration(PoseChange):
    """With where the landmarks that agree were found, if their anchor is of this run."""

    camera: Camera
    ids: Ints
    pixels: Floats
    whitening: Floats
    """(n, 2, 3), of the error of each one's bearing."""


class LandmarkEstimator:
    """Registers a `Snapshot` against `Landmarks`. One that `tells_pixels` returns a `Registration` where it can."""

    group = SE3

    def __init__(self, *, tells_pixels: bool = False) -> None:
        self._tells_pixels = tells_pixels

    def register(self, anchor: Landmarks, view: Snapshot, guess: Floats | None) -> PoseChange | None:
        """anchor_from_view, where most of the landmarks that should be in view are found there."""
        points = anchor.seen_through(view.exposure)
        if not anchor.is_metric:
            points[:, RHO_SIGMA] = np.hypot(points[:, RHO_SIGMA], _UNITLESS_SIGMA * points[:, RHO].mean())
        if guess is not None and not anchor.is_metric:
            guess = se3.from_parts(guess[:3, :3])

        start = se3.from_parts(so3.between(view.up, anchor.up)) if guess is None else np.ascontiguousarray(guess)
        # The view is about as far from the anchor as the scene is, at most, and within a radian of the start.
        information = np.diag(np.repeat((max(float(points[:, RHO].mean()), 1e-3) ** 2, 1.0), 3))
        skew = math.hypot(anchor.skew, view.exposure.skew)
        prior = PosePrior(se3.from_parts(start[:3, :3]), information, INLIER_CHI2, skew)
        directions = view.points[view.described, :3]
        similarities = descriptors.describe(anchor.patches) @ view.descriptors.T
        reach = _SEARCH_COSINE if guess is not None and anchor.is_metric == view.is_metric else -2.0
        rows, columns = descriptors.match(similarities, unit(_rays(points, start)), directions, reach)
        if len(rows) < _MIN_MATCHES:
            return None
        across = patches.grid_axes(directions[columns], view.up, 1 / anchor.pitch)
        pixels = view.pixels[view.described[columns]]
        rough = consensus(_pairs(points[rows], across, view.exposure.phases(pixels)), start, prior)
        agree = rough.chi2 < INLIER_CHI2
        if np.count_nonzero(agree) < _MIN_MATCHES:
            return None
        pairs, found, pixels, in_view = _align_patches(anchor, points, view, rough.pose, (rows[agree], pixels[agree]))
        fit = refine(pairs, rough.pose, prior)
        if not anchor.is_metric:
            fit = min(fit, refine(pairs, _mirror_travel(fit.pose, points), prior), key=lambda each: each.cost)
        agree = fit.chi2 < INLIER_CHI2
        if np.count_nonzero(agree) < max(MIN_LANDMARKS, _MIN_SHARE * in_view):
            return None
        change = _change(fit)
        if not anchor.is_metric:
            parallax = math.hypot(*fit.pose[:3, 3]) * median(points[:, RHO])
            if view.exposure.camera.focal_sigma and parallax < _SLIGHT_PARALLAX:
                change = _pure_turn(fit.pose[:3, :3], pairs[agree])
            else:
                change = _rotation(fit.pose[:3, :3], change.covariance[3:, 3:])
        if anchor.ids is None or not self._tells_pixels:
            return change
        sights = anchor.ids[found[agree]], pixels[agree], pairs[agree, WHITENING:PHASE].reshape(-1, 2, 3)
        return Registration(change.earlier_from_later, change.covariance, view.exposure.camera, *sights)

    def separations(self, changes: Floats, view: Snapshot) -> Floats:
        """How far the middle of the scene moves across the image, and how far the camera moves around it."""
        camera = view.exposure.camera
        field = min(2 * math.atan(math.sqrt(camera.width * camera.height) / 2 / camera.focal), _MAX_FIELD)
        return _separations(np.ascontiguousarray(changes), view.scene, field)

    def words(self, view: Snapshot) -> Ints:
        """Those of its tracks."""
        return descriptors.words(view.descriptors)

    def kept_words(self, anchor: Landmarks) -> Ints:
        """Those of its landmarks."""
        return descriptors.words(descriptors.describe(anchor.patches))

    def keep(self, view: Snapshot) -> Landmarks | None:
        """The landmarks without the image."""
        return view.landmarks() if len(view.kept) >= MIN_LANDMARKS else None

    def size(self, anchor: Landmarks) -> int:
        """The bytes of the landmarks."""
        return anchor.size


def _pairs(points: Floats, whitening: Floats, phases: Floats) -> Floats:
    """Correspondences with no range."""
    return np.hstack((points, whitening, phases, np.zeros((len(points), 2))))


def _rays(points: Floats, anchor_from_view: Floats) -> Floats:
    """From the view to each landmark, in units of its distance from the anchor."""
    return (points[:, :3] - points[:, RHO, None] * anchor_from_view[:3, 3]) @ anchor_from_view[:3, :3]


def _mirror_travel(anchor_from_view: Floats, points: Floats) -> Floats:
    """The opposite travel, turned to keep the scene in place. Where distances are loose, that is a second minimum."""
    middle, travel = points.mean(axis=0), anchor_from_view[:3, 3]
    before, after = unit(middle[:3] + np.outer((-1, 1), middle[RHO] * travel))
    return se3.from_parts(so3.between(before, after) @ anchor_from_view[:3, :3], -travel)


def _align_patches(
    anchor: Landmarks, points: Floats, view: Snapshot, pose: Floats, matches: tuple[Ints, Floats]
) -> tuple[Floats, Ints, Floats, int]:
    """Look for every landmark in the image. Return the correspondences, their rows and pixels, and the count due."""
    rays = _rays(points, pose)
    lengths = np.sqrt(np.einsum("ij,ij->i", rays, rays))[:, None]
    directions, rhos = rays / lengths, points[:, RHO] / lengths[:, 0]
    pixels = view.exposure.pixels(directions, rhos)
    pixels[points[:, RHO_SIGMA] * math.hypot(*pose[:3, 3]) > 3 * anchor.pitch] = np.nan  # it could be anywhere
    pixels[matches[0]] = matches[1]
    axes = patches.grid_axes(np.ascontiguousarray(points[:, :3]), anchor.up, anchor.pitch)
    axes = (axes.reshape(-1, 3) @ pose[:3, :3]).reshape(-1, 6) / lengths
    aligned = patches.align(view.picture, anchor.patches, pixels, directions, axes)

    found = aligned.correlations > _MIN_CORRELATION
    bearings = view.exposure.directions(aligned.pixels[found], rhos[found])[:, None]
    whitening = aligned.whitening[found].reshape(-1, 2, 3)
    whitening -= (whitening * bearings).sum(axis=2, keepdims=True) * bearings
    pairs = _pairs(points[found], whitening.reshape(-1, 6), view.exposure.phases(aligned.pixels[found]))
    reached = np.isfinite(bearings[:, 0, 0])
    rows = np.flatnonzero(found)[reached]
    return pairs[reached], rows, aligned.pixels[rows], int(np.count_nonzero(np.isfinite(aligned.correlations)))


def _change(fit: Fit) -> PoseChange:
    """With a covariance that allows for what the landmarks' errors have in common, such as their scale."""
    chi2 = fit.chi2[fit.chi2 < INLIER_CHI2]
    factor = max(chi2.mean() / 2, 0.1) * (1 + len(chi2) / _INDEPENDENT)
    covariance, travel = factor * fit.covariance, fit.pose[:3, 3] @ fit.pose[:3, :3]
    covariance[:3, :3] += _SCALE_SIGMA**2 * np.outer(travel, travel)
    return PoseChange(fit.pose, covariance)


def _pure_turn(rotation: Floats, pairs: Floats) -> PoseChange:
    """A roughly known lens cannot tell slight parallax from its own error.

    The pure turn is then the steadier model: it gives a view the same rotation whenever the camera comes back to it.
    Cauchy weights leave it to the far landmarks.
    """
    normals = np.cross(pairs[:, WHITENING : WHITENING + 3], pairs[:, WHITENING + 3 : PHASE])  # as long as they are sure
    directions, bearings = pairs[:, :3], unit(normals)
    for _ in range(10):
        squares = np.square(bearings @ rotation.T - directions).sum(axis=1) + 1e-12
        rotation = so3.nearest(directions.T / (squares + median(squares)) @ normals)
    return _rotation(rotation, median(squares) / (2 * _INDEPENDENT) * np.eye(3))


def _rotation(rotation: Floats, covariance: Floats) -> PoseChange:
    whole = _UNMEASURED * np.eye(6)
    whole[3:, 3:] = covariance
    return PoseChange(se3.from_parts(rotation), whole)


@fast_kernel
def _separations(changes: Floats, scene: float, max_shift: float) -> Floats:
    separations = np.empty(len(changes))
    for i in range(len(changes)):
        x, y, z = scene * changes[i, 0, 3], scene * changes[i, 1, 3], scene * changes[i, 2, 3]
        orbit = math.sqrt(x * x + y * y + z * z)
        x, y, z = x + changes[i, 0, 2], y + changes[i, 1, 2], z + changes[i, 2, 2]
        length = math.sqrt(x * x + y * y + z * z)
        chord, roll = 2 - 2 * z / length, (changes[i, 1, 0] - changes[i, 0, 1]) / 2
        separations[i] = math.sqrt(max(chord, 0.0) / max_shift**2 + orbit**2 + (roll / 2) ** 2)
    return separations
