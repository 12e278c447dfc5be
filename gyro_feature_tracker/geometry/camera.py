"""The camera: x right, y down, z forward, with pixel centres at integers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats
from ..errors import InputError
from . import lens

MIN_IMAGE_SIDE, MAX_IMAGE_SIDE = 16, 16384
_COEFFICIENT_COUNTS = {"pinhole": (0, 4, 5, 8), "fisheye": (0, 4)}


@dataclass(frozen=True)
class Camera:
    """An image size and a lens. Make one with `pinhole` or `fisheye`."""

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
        if self.model not in _COEFFICIENT_COUNTS:
            raise InputError(f"the lens model {self.model!r} is not supported: use pinhole or fisheye")
        if not all(MIN_IMAGE_SIDE <= side <= MAX_IMAGE_SIDE for side in (self.width, self.height)):
            raise InputError(
                f"an image of {self.width}x{self.height} is out of range: "
                f"each side must be {MIN_IMAGE_SIDE} to {MAX_IMAGE_SIDE} pixels"
            )
        numbers = (self.fx, self.fy, self.cx, self.cy, self.readout_time, *self.distortion)
        if not (all(map(math.isfinite, numbers)) and self.fx > 0 and self.fy > 0):
            raise InputError("the camera's numbers must be finite and its focal lengths positive: calibrate the camera")
        counts = _COEFFICIENT_COUNTS[self.model]
        if len(self.distortion) not in counts:
            raise InputError(
                f"a {self.model} lens cannot have {len(self.distortion)} distortion coefficients: "
                f"give {' or '.join(map(str, counts))}, in OpenCV's order"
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

    @cached_property
    def lens(self) -> Floats:
        """This camera as the kernels in `geometry.lens` take it."""
        packed = np.zeros(14)
        packed[:5] = lens.EQUIDISTANT if self.model == "fisheye" else lens.RATIONAL, self.fx, self.fy, self.cx, self.cy
        packed[6 : 6 + len(self.distortion)] = self.distortion
        packed[5] = lens.fold_radius(packed)
        return packed

    @property
    def focal(self) -> float:
        """Pixels a radian at the image centre."""
        return (self.fx + self.fy) / 2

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

    def resized(self, width: int, height: int) -> "Camera":
        """The same view after `cv2.resize` or binning."""
        sx, sy = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)
