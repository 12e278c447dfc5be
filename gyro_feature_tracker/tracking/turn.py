"""Where a turn of the camera takes the pixels."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..geometry.camera import Camera


@dataclass(frozen=True, slots=True)
class Turn:
    """The camera's rotation from the previous frame to this one."""

    camera: Camera
    rotation: Floats
    """3x3: takes bearings of the previous frame to this one."""
    rates: tuple[Floats, Floats] | None = None
    """rad/s in the camera's axes, at the previous frame and at this one. A rolling shutter needs them."""

    def predict(self, pixels: Floats) -> Floats:
        """Where distant points seen at `pixels` are now; NaN where the lens cannot see them."""
        if self.rates is None or not self.camera.readout_time:
            return self.camera.predict(pixels, self.rotation)
        earlier_rate, rate = self.rates
        bearings = self._seen_later(self.camera.unproject(pixels), -earlier_rate, pixels) @ self.rotation.T
        predicted = self.camera.project(bearings)
        for _ in range(2):  # the row sets the time, which sets the row
            predicted = self.camera.project(self._seen_later(bearings, rate, predicted))
        return predicted

    def _seen_later(self, bearings: Floats, rate: Floats, pixels: Floats) -> Floats:
        """Bearings at the frame's stamp, which is its middle row's, as seen when the rows of `pixels` are exposed."""
        seconds = self.camera.readout_time * (pixels[:, 1:] / (self.camera.height - 1) - 0.5)
        first_order = np.cross(bearings, rate) * seconds
        return bearings + first_order + np.cross(first_order, rate) * seconds / 2
