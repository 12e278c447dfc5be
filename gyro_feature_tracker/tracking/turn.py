"""Where a turn of the camera takes the pixels."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..compiled import kernel
from ..geometry.camera import Camera
from ..geometry.lens import project_point


@dataclass(frozen=True, slots=True)
class Turn:
    """The camera's rotation from the previous frame to this one."""

    camera: Camera
    matrix: Floats
    """3x3: takes bearings of the previous frame to this one. A rotation, or a homography that is close to one."""
    rates: tuple[Floats, Floats] | None = None
    """rad/s in the camera's axes, at the previous frame and at this one. A rolling shutter needs them."""

    def predict(self, pixels: Floats) -> Floats:
        """Where distant points seen at `pixels` are now; NaN where the lens cannot see them."""
        if self.rates is None or not self.camera.readout_time:
            return self.camera.predict(pixels, self.matrix)
        earlier_rate, rate = self.rates
        bearings = self._seen_later(self.camera.unproject(pixels), -earlier_rate, pixels) @ self.matrix.T
        predicted = self.camera.project(bearings)
        for _ in range(2):  # the row sets the time, which sets the row
            predicted = self.camera.project(self._seen_later(bearings, rate, predicted))
        return predicted

    def warps(self, pixels: Floats) -> Floats:
        """(n, 2, 2): what takes a small offset from each predicted point back to the previous frame."""
        return _warps(self.camera.lens, self.camera.unproject(pixels), self.matrix)

    def _seen_later(self, bearings: Floats, rate: Floats, pixels: Floats) -> Floats:
        """Bearings at the frame's stamp, which is its middle row's, as seen when the rows of `pixels` are exposed."""
        seconds = self.camera.readout_time * (pixels[:, 1:] / (self.camera.height - 1) - 0.5)
        first_order = np.cross(bearings, rate) * seconds
        return bearings + first_order + np.cross(first_order, rate) * seconds / 2


@kernel
def projection_slopes(lens: Floats, x: float, y: float, z: float) -> tuple[float, float, float, float, float, float]:
    """The derivatives of u, then of v, by the x, y and z of a bearing."""
    h = 1e-6
    u, v = project_point(lens, x, y, z)
    ux, vx = project_point(lens, x + h, y, z)
    uy, vy = project_point(lens, x, y + h, z)
    uz, vz = project_point(lens, x, y, z + h)
    return (ux - u) / h, (uy - u) / h, (uz - u) / h, (vx - v) / h, (vy - v) / h, (vz - v) / h


@kernel
def _project_turned(lens: Floats, m: Floats, x: float, y: float, z: float) -> tuple[float, float]:
    turned_z = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z
    return project_point(lens, m[0, 0] * x + m[0, 1] * y + m[0, 2] * z, m[1, 0] * x + m[1, 1] * y + m[1, 2] * z, turned_z)


@kernel
def _warps(lens: Floats, bearings: Floats, matrix: Floats) -> Floats:
    """A B^-1, where the columns of A and B are what two small steps across a bearing become in each frame."""
    warps = np.empty((len(bearings), 2, 2))
    h = 1e-4
    for i in range(len(bearings)):
        x, y, z = bearings[i, 0], bearings[i, 1], bearings[i, 2]
        k = h / (1 + z)  # the steps are the x and y axes, turned the shortest way from the optical axis to the bearing
        first, second = (x + h - k * x * x, y - k * x * y, z - h * x), (x - k * x * y, y + h - k * y * y, z - h * y)
        a0, a1, a2 = project_point(lens, x, y, z), project_point(lens, *first), project_point(lens, *second)
        b0 = _project_turned(lens, matrix, x, y, z)
        b1, b2 = _project_turned(lens, matrix, *first), _project_turned(lens, matrix, *second)
        p, q, r, s = b1[0] - b0[0], b2[0] - b0[0], b1[1] - b0[1], b2[1] - b0[1]
        scale = 1 / (p * s - q * r)
        for row in range(2):
            left, right = (a1[row] - a0[row]) * scale, (a2[row] - a0[row]) * scale
            warps[i, row, 0], warps[i, row, 1] = left * s - right * r, right * p - left * q
    return warps
