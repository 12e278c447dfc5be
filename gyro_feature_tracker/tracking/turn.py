"""Where a turn of the camera takes the pixels."""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from ..arrays import Floats
from ..compiled import fast_inner_kernel, kernel
from ..geometry import vectors
from ..geometry.camera import Camera
from ..geometry.lens import project_point
from ..geometry.vectors import Vector as Vector3
from .kernels.matrices import Matrix, inverted, product
from .kernels.symmetric import Vector

project_inline = fast_inner_kernel(project_point.py_func)  # type: ignore[attr-defined]
"""For hot loops: a call would cost as much as the projection."""
_GLOBAL_SHUTTER = np.zeros((0, 3))


class FrameTravel(NamedTuple):
    """The camera's travel since the previous frame, and a row for each feature."""

    shift: Floats
    """Metres, in the previous frame's axes."""
    shift_sigma: float
    inverse_distances: Floats
    """(n, 2): each with its sigma."""


class Transfer(NamedTuple):
    """A `Turn` as kernels take it."""

    lens: Floats
    height: int
    matrix: Floats
    sweeps: Floats
    """(2, 3): the turns during the two frames' readouts. It has no rows where they do not matter or are unknown."""


class Turn(NamedTuple):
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
        return carry(self.transfer(), bearings)

    def transfer(self) -> Transfer:
        """For kernels."""
        camera, matrix, rates, _ = self
        sweeps = camera.readout_time * rates if camera.readout_time and rates is not None else _GLOBAL_SHUTTER
        return Transfer(camera.lens, camera.height, matrix, sweeps)


@kernel
def carry(turn: Transfer, bearings: Floats) -> tuple[Floats, Floats]:
    """A warp is A B^-1, where the columns of A and B are what two small steps across a bearing become in each frame."""
    pixels, warps, h = np.empty((len(bearings), 2)), np.empty((len(bearings), 2, 2)), 1e-4
    lens = in_registers(turn.lens)
    for i in range(len(bearings)):
        x, y, z = bearings[i, 0], bearings[i, 1], bearings[i, 2]
        k = h / (1 + z)  # the steps are the x and y axes, turned the shortest way from the optical axis to the bearing
        right, down = (x + h - k * x * x, y - k * x * y, z - h * x), (x - k * x * y, y + h - k * y * y, z - h * y)
        a0, a1, a2 = project_inline(lens, x, y, z), project_inline(lens, *right), project_inline(lens, *down)
        b0, b1 = turned_pixel(turn, lens, (x, y, z), a0[1]), turned_pixel(turn, lens, right, a1[1])
        b2 = turned_pixel(turn, lens, down, a2[1])
        before, after = _steps(a0, a1, a2), _steps(b0, b1, b2)
        pixels[i, 0], pixels[i, 1] = b0
        warps[i, 0, 0], warps[i, 0, 1], warps[i, 1, 0], warps[i, 1, 1] = product(before, inverted(after))
    return pixels, warps


@fast_inner_kernel
def in_registers(lens: Floats) -> Floats:
    """A lens as a tuple, which a loop need not read again after each store."""
    return to_fixed_tuple(lens, 14)  # type: ignore[call-arg, no-any-return]


@fast_inner_kernel
def turned_pixel(turn: Transfer, lens: Floats, ray: Vector3, row: float) -> Vector:
    """Where a ray that was seen in this row is after the turn. `lens` is the turn's, `in_registers`."""
    _, height, m, sweeps = turn
    # A frame's stamp is its middle row's.
    turned = vectors.rotate(
        vectors.matrix(m), _rotated(ray, sweeps[0], 0.5 - row / (height - 1)) if len(sweeps) else ray
    )
    ray = turned
    for _ in range(4 if len(sweeps) else 1):  # the row sets the time, which sets the row
        pixel = project_inline(lens, *ray)
        if len(sweeps):
            ray = _rotated(turned, sweeps[1], pixel[1] / (height - 1) - 0.5)
    return pixel


@fast_inner_kernel
def _steps(origin: Vector, first: Vector, second: Vector) -> Matrix:
    return first[0] - origin[0], second[0] - origin[0], first[1] - origin[1], second[1] - origin[1]


@fast_inner_kernel
def _rotated(ray: Vector3, sweep: Floats, share: float) -> Vector3:
    """A ray after the camera has turned by a share of the rotation vector `sweep`."""
    return vectors.turn((-share * sweep[0], -share * sweep[1], -share * sweep[2]), ray)
