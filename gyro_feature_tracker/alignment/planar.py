"""The paper's 2D tracker: the translation or affine map between two images, by least squares on their grey levels."""

import math

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from ..arrays import Floats, Floats32, Image, Ints
from ..geometry.groups import AFFINE, TRANSLATION, Group
from ..geometry.pose_change import PoseChange
from .estimator import WORD_BITS
from .laplace import Curvature

_BLUR = 2.0
"""Pixels. With less, the gradients of a noisy image are mostly noise."""
_SMALLEST_SIDE = 24
_MAX_ITERATIONS, _CONVERGED_PX = 20, 0.02
_MIN_OVERLAP, _MIN_CORRELATION = 0.25, 0.7
_USEFUL_SHIFT = 0.65
"""The share of an image's side by which it can shift and still be registered."""
_THUMBNAIL = 6
_HYPERPLANES = np.random.default_rng(0).normal(size=(256, WORD_BITS - 8, _THUMBNAIL**2))


class PlanarEstimator:
    """Registers grey images of one size. A pose takes pixels, counted from the image's centre, to the plane."""

    def __init__(self, width: int, height: int, *, affine: bool = False) -> None:
        self.group: Group = AFFINE if affine else TRANSLATION
        self._corners = np.array([(-1, 1, -1, 1), (-1, -1, 1, 1), (2, 2, 2, 2)]) / 2 * [[width], [height], [1]]
        self._reach = _USEFUL_SHIFT * min(width, height)
        self._levels = max(int(math.log2(min(width, height) / _SMALLEST_SIDE)), 0) + 1

    def register(self, anchor: Image, view: Image, guess: Floats | None) -> PoseChange | None:
        """anchor_from_view, with the covariance of the paper's section 2.4; None where the images do not match."""
        change = self.group.identity() if guess is None else guess
        for level in reversed(range(self._levels)):
            pair = _Pair(anchor, view, level, self.group)
            for _ in range(_MAX_ITERATIONS):
                if not pair.linearize(change):
                    return None
                step = self.group.exp(pair.step())
                change = change @ step
                if self.separations(step[None], view)[0] * self._reach < _CONVERGED_PX * 4**level:
                    break
        return PoseChange(change, pair.covariance()) if pair.is_match() else None

    def separations(self, changes: Floats, view: Image) -> Floats:
        """How far the corners move."""
        moves = changes[:, :2] @ self._corners - self._corners[:2]
        return np.asarray(np.hypot(moves[:, 0], moves[:, 1]).mean(axis=1) / self._reach)

    def words(self, view: Image) -> Ints:
        """The sides on which the image's thumbnail lies of fixed hyperplanes."""
        small = cv2.resize(view, (_THUMBNAIL, _THUMBNAIL), interpolation=cv2.INTER_AREA).ravel().astype(np.float64)
        return (_HYPERPLANES @ (small - small.mean()) > 0) @ (256 << np.arange(WORD_BITS - 8)) + np.arange(256)

    def kept_words(self, anchor: Image) -> Ints:
        """The same."""
        return self.words(anchor)

    def keep(self, view: Image) -> Image | None:
        """A copy of the image, unless it is blank."""
        return view.copy() if np.ptp(view) else None

    def size(self, anchor: Image) -> int:
        """The image's bytes."""
        return anchor.nbytes


class _Pair:
    """Two images at one level of their pyramids."""

    def __init__(self, anchor: Image, view: Image, level: int, group: Group) -> None:
        self._group, self._scale = group, 2**level
        self._centre = (np.array(view.shape[::-1])[:, None] - 1) / 2
        self._anchor, own = _with_gradients(anchor, level), _with_gradients(view, level)
        self._view = own[:, 1:-1, 1:-1].reshape(3, -1)
        rows, columns = np.mgrid[1 : own.shape[1] - 1, 1 : own.shape[2] - 1].reshape(2, -1)
        self._pixels = self._scale * np.array([columns, rows]) - self._centre

    def linearize(self, change: Floats) -> bool:
        """Warp the anchor onto the view. Return whether they overlap enough."""
        columns, rows = (change[:2, :2] @ self._pixels + change[:2, 2:] + self._centre) / self._scale
        _, height, width = self._anchor.shape
        inside = (columns >= 1) & (columns <= width - 2) & (rows >= 1) & (rows <= height - 2)
        if inside.mean() < _MIN_OVERLAP:
            return False
        there = np.array([map_coordinates(plane, (rows[inside], columns[inside]), order=1) for plane in self._anchor])
        here, pixels = self._view[:, inside], self._pixels[:, inside]
        self._greys = there[0] - there[0].mean(), here[0] - here[0].mean()
        by_anchor, by_view = self._jacobian(change[:2, :2].T @ there[1:], pixels), self._jacobian(here[1:], pixels)
        mean = (by_anchor + by_view) / 2
        self._pull = mean @ (self._greys[1] - self._greys[0])
        self._curvature = Curvature(mean @ mean.T, by_anchor @ by_view.T, self._group.unknown)
        return True

    def step(self) -> Floats:
        """Newton's step, on the right."""
        return self._curvature.step(self._pull)

    def covariance(self) -> Floats:
        """Equations 9 and 10. The blur makes each residual one with its neighbours, over an area of 4 pi blur^2."""
        variance = max(float(np.mean((self._greys[1] - self._greys[0]) ** 2)), 0.01)
        return self._curvature.covariance(variance * 4 * math.pi * _BLUR**2)

    def is_match(self) -> bool:
        """Whether the images agree, and fix every parameter."""
        there, here = self._greys
        agree = there @ here > _MIN_CORRELATION * np.linalg.norm(there) * np.linalg.norm(here)
        return bool(agree) and not self._curvature.unmeasured

    def _jacobian(self, gradients: Floats | Floats32, pixels: Floats) -> Floats:
        """(dof, n): the gradient times du/d(delta)."""
        return np.vstack([gradients, gradients[0] * pixels, gradients[1] * pixels], dtype=np.float64)[: self._group.dof]


def _with_gradients(image: Image, level: int) -> Floats32:
    """(3, height, width): the blurred level, and its gradient by the full image's x and y."""
    greys = image.astype(np.float32)
    for _ in range(level):
        greys = cv2.pyrDown(greys)  # type: ignore[assignment]
    blurred = cv2.GaussianBlur(greys, (0, 0), _BLUR)
    down, across = np.gradient(blurred, 2.0**level)
    return np.array([blurred, across, down])
