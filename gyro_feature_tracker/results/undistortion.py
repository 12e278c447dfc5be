"""Takes the images and pixels of any lens to one ideal pinhole."""

import math

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..geometry.camera import Camera

_WIDEST_FIELD = math.radians(110)
"""Along the longer side. A wider pinhole spends most of its pixels on a fisheye's rim."""
_ZOOMS = 2 ** np.linspace(-1, 1, 129)


class Undistortion:
    """`pinhole` has the camera's size, square pixels, and its centre in the middle, as some splatting tools assume."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self.pinhole = camera, _widest_pinhole(camera)
        grid = np.mgrid[: camera.width, : camera.height].T
        sources = np.nan_to_num(camera.project(self.pinhole.unproject(grid)), nan=-1.0)
        self._sources = sources.reshape(grid.shape).astype(np.float32)

    def image(self, image: Image) -> Image:
        """As the pinhole would have taken it. One of another size is taken to show the same view."""
        sized = cv2.resize(image, (self._camera.width, self._camera.height), interpolation=cv2.INTER_AREA)
        return cv2.remap(sized, self._sources, None, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload, return-value]

    def pixels(self, pixels: Floats) -> Floats:
        """(n, 2) in the pinhole. They may lie outside its image, and are NaN behind it."""
        return self.pinhole.project(self._camera.unproject(pixels))


def _widest_pinhole(camera: Camera) -> Camera:
    """The widest that the camera's image fills: a trainer would learn a black border as part of the scene."""
    width, height = camera.width, camera.height
    shortest = max(width, height) / 2 / math.tan(_WIDEST_FIELD / 2)
    grid = np.mgrid[0:1:33j, 0:1:33j].reshape(2, -1).T * (width - 1, height - 1)
    for focal in np.maximum(camera.focal * _ZOOMS, shortest):
        pinhole = Camera.pinhole(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
        if camera.contains(camera.project(pinhole.unproject(grid)), margin=-0.5).all():
            break
    return pinhole
