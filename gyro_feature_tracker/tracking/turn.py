"""Where a turn of the camera takes the pixels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from ..arrays import Floats
from ..compiled import kernel
from ..geometry.camera import Camera
from ..geometry.lens import project_point
from .kernels.lanes import inline_kernel, inner_kernel
from .kernels.symmetric import Vector

Vector3 = tuple[float, float, float]
_GLOBAL_SHUTTER = np.zeros((0, 3))


class FrameTravel(NamedTuple):
    """The camera's travel since the previous frame, and a row for each feature."""

    shift: Floats
    """Metres, in the previous frame's axes."""
    shift_sigma: float
    inverse_distances: Floats
    inverse_distance_sigmas: Floats


@dataclass(frozen=True, slots=True)
class Turn:
    """The camera's rotation from the previous frame to this one."""

    camera: Camera
    matrix: Floats
    """3x3: takes bearings of the previous frame to this one. A rotation, or a homography that is close to one."""
    rates: Floats | None = None
    """(2, 3) rad/s in the camera's axes, at the previous frame and at this one. A rolling shutter needs them."""
    travel: FrameTravel | None = None

    def predict(self, pixels: Floats) -> Floats:
        """Where distant points seen at `pixels` are now; NaN where the lens cannot see them."""
        if not self.camera.readout_time:
            return self.camera.predict(pixels, self.matrix)
        return self.carry(self.camera.unproject(pixels))[0]

    def carry(self, bearings: Floats) -> tuple[Floats, Floats]:
        """The pixels of the previous frame's bearings now, and the (n, 2, 2) that takes an offset from each back."""
        return carry(self.camera.lens, self.camera.height, self.matrix, self.sweeps, bearings)

    @property
    def sweeps(self) -> Floats:
        """(2, 3): the turns during the two frames' readouts. It has no rows where they do not matter or are unknown."""
        seconds = self.camera.readout_time
        return seconds * self.rates if seconds and self.rates is not None else _GLOBAL_SHUTTER


@kernel
def carry(lens: Floats, height: int, matrix: Floats, sweeps: Floats, bearings: Floats) -> tuple[Floats, Floats]:
    """A warp is A B^-1, where the columns of A and B are what two small steps across a bearing become in each frame."""
    pixels, warps = np.empty((len(bearings), 2)), np.empty((len(bearings), 2, 2))
    h = 1e-4
    # As tuples they stay in registers.
    packed: Floats = to_fixed_tuple(lens, 14)  # type: ignore[call-arg]
    m: Floats = to_fixed_tuple(matrix.ravel(), 9)  # type: ignore[call-arg]
    for i in range(len(bearings)):
        x, y, z = bearings[i, 0], bearings[i, 1], bearings[i, 2]
        k = h / (1 + z)  # the steps are the x and y axes, turned the shortest way from the optical axis to the bearing
        a0, b0 = _both_pixels(packed, height, m, sweeps, (x, y, z))
        a1, b1 = _both_pixels(packed, height, m, sweeps, (x + h - k * x * x, y - k * x * y, z - h * x))
        a2, b2 = _both_pixels(packed, height, m, sweeps, (x - k * x * y, y + h - k * y * y, z - h * y))
        p, q, r, s = b1[0] - b0[0], b2[0] - b0[0], b1[1] - b0[1], b2[1] - b0[1]
        scale = 1 / (p * s - q * r)
        for row in range(2):
            left, right = (a1[row] - a0[row]) * scale, (a2[row] - a0[row]) * scale
            pixels[i, row], warps[i, row, 0], warps[i, row, 1] = b0[row], left * s - right * r, right * p - left * q
    return pixels, warps


@inline_kernel
def _both_pixels(lens: Floats, height: int, m: Floats, sweeps: Floats, bearing: Vector3) -> tuple[Vector, Vector]:
    """A bearing's pixel before and after the turn. `sweeps` are the turns during the two frames' readouts, if any."""
    before = project_point(lens, *bearing)
    # A frame's stamp is its middle row's.
    x, y, z = _rotated(bearing, sweeps[0], 0.5 - before[1] / (height - 1)) if len(sweeps) else bearing
    turned = m[0] * x + m[1] * y + m[2] * z, m[3] * x + m[4] * y + m[5] * z, m[6] * x + m[7] * y + m[8] * z
    after = project_point(lens, *turned)
    for _ in range(3 if len(sweeps) else 0):  # the row sets the time, which sets the row
        after = project_point(lens, *_rotated(turned, sweeps[1], after[1] / (height - 1) - 0.5))
    return before, after


@inner_kernel
def _rotated(bearing: Vector3, sweep: Floats, share: float) -> Vector3:
    """A bearing after the camera has turned by a share of the rotation vector `sweep`, to second order."""
    turn = share * sweep[0], share * sweep[1], share * sweep[2]
    first = _cross(bearing, turn)
    second = _cross(first, turn)
    (x, y, z), (dx, dy, dz) = bearing, first
    return x + dx + second[0] / 2, y + dy + second[1] / 2, z + dz + second[2] / 2


@inner_kernel
def _cross(a: Vector3, b: Vector3) -> Vector3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
