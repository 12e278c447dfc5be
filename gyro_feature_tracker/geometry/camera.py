"""The camera: x right, y down, z forward, with pixel centres at integers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats
from ..errors import InputError
from . import lens, so3

MIN_IMAGE_SIDE, MAX_IMAGE_SIDE = 16, 16384
COEFFICIENTS = {
    "pinhole": ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"),
    "fisheye": ("k1", "k2", "k3", "k4"),
    "fov": ("w",),
    "omni": ("k1", "k2", "p1", "p2", "xi"),
    "ds": ("xi", "alpha"),
    "eucm": ("alpha", "beta"),
}
"""The entries of `Camera.distortion` for each model. Those worth learning come first."""
_FEWER_COEFFICIENTS = {"pinhole": (0, 4, 5), "fisheye": (0,)}
_KERNEL_MODELS = {
    "pinhole": lens.RATIONAL,
    "fisheye": lens.EQUIDISTANT,
    "fov": lens.FOV,
    "omni": lens.OMNI,
    "ds": lens.DOUBLE_SPHERE,
    "eucm": lens.EUCM,
}
GUESSED_FOCAL_SIGMA = 0.4
_GUESSED_FIELD, _GUESSED_K1 = 1.5, 0.15
"""The longer side in focal lengths, which makes 80 degrees; and k1, where a pinhole has a third."""
_GRID = np.mgrid[0.1:1:0.2, 0.1:1:0.2].reshape(2, -1).T
_FINE_GRID = np.mgrid[0:1:40j, 0:1:40j].reshape(2, -1).T
_OPENCV_MODELS = ("pinhole", "fisheye")
_MAX_FITTED_ANGLE = math.radians(100)
"""Farther from the axis, an image's corners are outside the lens's circle."""


@dataclass(frozen=True)
class Camera:
    """An image size and a lens. Make one with `pinhole` or `fisheye`; the other models come from files."""

    model: str
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    readout_time: float = 0.0
    """Seconds from the first row's exposure to the last row's; 0 for a global shutter, and negative for one that
    rolls upward."""
    focal_sigma: float = 0.0
    """One standard deviation of the focal length, as a fraction of it; 0 for a calibrated lens."""

    def __post_init__(self) -> None:
        if self.model in ("kannala_brandt", "equidistant"):
            object.__setattr__(self, "model", "fisheye")
        if self.model not in COEFFICIENTS:
            raise InputError(f"the lens model {self.model!r} is not supported: use one of {', '.join(COEFFICIENTS)}")
        if not all(MIN_IMAGE_SIDE <= side <= MAX_IMAGE_SIDE for side in (self.width, self.height)):
            raise InputError(
                f"an image of {self.width}x{self.height} is out of range: "
                f"each side must be {MIN_IMAGE_SIDE} to {MAX_IMAGE_SIDE} pixels"
            )
        numbers = (self.fx, self.fy, self.cx, self.cy, self.readout_time, *self.distortion)
        if not (all(map(math.isfinite, numbers)) and self.fx > 0 and self.fy > 0):
            raise InputError("the camera's numbers must be finite and its focal lengths positive: calibrate the camera")
        counts = (*_FEWER_COEFFICIENTS.get(self.model, ()), len(COEFFICIENTS[self.model]))
        if len(self.distortion) not in counts:
            raise InputError(
                f"a {self.model} lens cannot have {len(self.distortion)} distortion coefficients: "
                f"give {' or '.join(map(str, counts))}, in the order {', '.join(COEFFICIENTS[self.model])}"
            )

    @classmethod
    def pinhole(
        cls, width: int, height: int, fx: float, fy: float, cx: float, cy: float,
        distortion: Iterable[float] = (), *, readout_time: float = 0.0,
    ) -> "Camera":  # fmt: skip
        """A pinhole with the distortion (k1, k2, p1, p2[, k3[, k4, k5, k6]]): radial-tangential, or rational."""
        return cls._of("pinhole", width, height, (fx, fy, cx, cy), distortion, readout_time)

    @classmethod
    def fisheye(
        cls, width: int, height: int, fx: float, fy: float, cx: float, cy: float,
        distortion: Iterable[float] = (), *, readout_time: float = 0.0,
    ) -> "Camera":  # fmt: skip
        """An equidistant (Kannala-Brandt) fisheye with the distortion (k1, k2, k3, k4)."""
        return cls._of("fisheye", width, height, (fx, fy, cx, cy), distortion, readout_time)

    @classmethod
    def _of(
        cls, model: str, width: int, height: int, k: Iterable[float], distortion: Iterable[float], readout_time: float
    ) -> "Camera":
        fx, fy, cx, cy = map(float, k)
        return cls(model, int(width), int(height), fx, fy, cx, cy, tuple(map(float, distortion)), float(readout_time))

    @classmethod
    def from_field_of_view(cls, width: int, height: int, radians: float) -> "Camera":
        """An ideal pinhole that sees `radians` across its width."""
        focal = width / 2 / math.tan(radians / 2)
        return cls.pinhole(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    @classmethod
    def guessed(cls, width: int, height: int) -> "Camera":
        """A start for learning an unknown lens. This model spans pinholes and fisheyes, and begins between the two."""
        focal = max(width, height) / _GUESSED_FIELD
        guess = cls.fisheye(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, (_GUESSED_K1, 0, 0, 0))
        return replace(guess, focal_sigma=GUESSED_FOCAL_SIGMA)

    @property
    def is_guess(self) -> bool:
        """Whether nothing at all is known of the lens."""
        return self.focal_sigma >= GUESSED_FOCAL_SIGMA

    @cached_property
    def lens(self) -> Floats:
        """This camera as the kernels in `geometry.lens` take it."""
        packed = np.zeros(14)
        packed[:5] = _KERNEL_MODELS[self.model], self.fx, self.fy, self.cx, self.cy
        packed[6 : 6 + len(self.distortion)] = self.distortion
        packed[5] = lens.fold_radius(packed)
        return packed

    @property
    def focal(self) -> float:
        """Pixels a radian at the image centre."""
        return (self.fx + self.fy) / 2 if self.model in _OPENCV_MODELS else lens.focal_length(self.lens)

    def undistorted(self) -> "Camera":
        """The ideal pinhole that agrees with this lens at the image centre."""
        gain = 2 * self.focal / (self.fx + self.fy)
        return replace(self, model="pinhole", fx=gain * self.fx, fy=gain * self.fy, distortion=())

    def for_opencv(self) -> "Camera":
        """This camera if OpenCV and ROS know its model, and otherwise the fisheye that fits it best over the image."""
        if self.model in _OPENCV_MODELS:
            return self
        bearings = self.unproject(pixels := _FINE_GRID * (self.width - 1, self.height - 1))
        seen = bearings[:, 2] > math.cos(_MAX_FITTED_ANGLE)
        x, y, z = bearings[seen].T
        angles, directions = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        outward = np.column_stack((self.fx * np.cos(directions), self.fy * np.sin(directions)))
        terms = [(outward * angles[:, None] ** power).ravel() for power in (1, 3, 5, 7, 9)]
        design = np.column_stack((np.tile(np.eye(2), (len(angles), 1)), *terms))
        cx, cy, gain, *rest = np.linalg.lstsq(design, pixels[seen].ravel(), rcond=None)[0].tolist()
        distortion = tuple(term / gain for term in rest)
        return replace(self, model="fisheye", fx=gain * self.fx, fy=gain * self.fy, cx=cx, cy=cy, distortion=distortion)

    def nearest_pinhole(self) -> "Camera | None":
        """The radial-tangential lens that fits this one best over the image; None if it sees too far around."""
        x, y, z = self.unproject(pixels := _FINE_GRID * (self.width - 1, self.height - 1)).T
        if not (z > 0.2).all():
            return None
        squares, outward = (x * x + y * y) / z**2, np.column_stack((self.fx * x / z, self.fy * y / z))
        design = np.column_stack([(outward * squares[:, None] ** power).ravel() for power in range(3)])
        gain, k1, k2 = np.linalg.lstsq(design, (pixels - (self.cx, self.cy)).ravel(), rcond=None)[0].tolist()
        distortion = k1 / gain, k2 / gain, 0.0, 0.0
        return replace(self, model="pinhole", fx=gain * self.fx, fy=gain * self.fy, distortion=distortion)

    def project(self, points: ArrayLike) -> Floats:
        """(n, 3) points or bearings to (n, 2) pixels; NaN where the lens cannot see them."""
        return lens.project(self.lens, np.ascontiguousarray(points, np.float64).reshape(-1, 3))

    def unproject(self, pixels: ArrayLike) -> Floats:
        """(n, 2) pixels to (n, 3) unit bearings; NaN where the lens model has none."""
        return lens.unproject(self.lens, np.ascontiguousarray(pixels, np.float64).reshape(-1, 2))

    def predict(self, pixels: ArrayLike, rotation: Floats) -> Floats:
        """Where pixels go when `rotation` takes their bearings to the next frame: K R K^-1, through the lens."""
        return self.project(self.unproject(pixels) @ rotation.T)

    def contains(self, pixels: Floats, margin: float = 0.0) -> Bools:
        """Which of the (n, 2) pixels lie at least `margin` inside the image. NaN does not."""
        u, v = pixels[:, 0], pixels[:, 1]
        return (u >= margin) & (u <= self.width - 1 - margin) & (v >= margin) & (v <= self.height - 1 - margin)

    def is_close(self, other: "Camera") -> bool:
        """Whether the two differ by no more than rounding."""
        ours, theirs = [(*each.lens, each.readout_time, each.focal_sigma) for each in (self, other)]
        return (self.width, self.height) == (other.width, other.height) and np.allclose(ours, theirs, rtol=1e-6)

    def distance_to(self, other: "Camera") -> float:
        """How far apart two lenses are, in image widths: the RMS over the image, apart from a turn of the camera."""
        ours, theirs = (each.unproject(_GRID * (each.width, each.height)) for each in (self, other))
        seen = (ours[:, 2] > 0) & (theirs[:, 2] > 0)
        errors = ours[seen] - theirs[seen] @ so3.nearest(ours[seen].T @ theirs[seen]).T
        return math.sqrt(np.square(errors).sum() / max(len(errors), 1)) * self.focal / self.width

    def resized(self, width: int, height: int) -> "Camera":
        """The same view after `cv2.resize` or binning."""
        sx, sy = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)
