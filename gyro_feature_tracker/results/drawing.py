"""One frame with its tracks, the gyro's flow and the vertical edges: for the report, the video and the debug image."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from ..arrays import Floats, Image
from ..bearing.feature_table import feature_table, line_spacing, sees_verticals
from ..geometry.camera import Camera
from ..tracking.tracks import Tracks

TRAIL_FRAMES = 8
"""How many earlier frames a host keeps for `draw_frame`."""

_Colour = tuple[int, int, int]
_AGE_COLOURS: dict[int, _Colour] = {0: (70, 80, 255), 3: (40, 200, 255), 15: (110, 240, 70)}
"""Blue, green and red of a track, from this age on."""
_FLOW, _EDGE, _TEXT = (255, 190, 70), (255, 110, 230), (255, 255, 255)
_FLOW_COLUMNS, _EDGE_LINES = 8, 24
_TRAIL_PIXELS = 30
_DIMMING = 0.8
_FRACTION_BITS = 4


def draw_frame(
    camera: Camera, image: Image, tracks: Tracks, rotation: Floats | None, up: Floats | None,
    earlier: Sequence[Tracks] = (), *, caption: str = "",
) -> Image:  # fmt: skip
    """A new BGR picture of the image's size.

    Args:
        camera: The image's lens.
        image: Grey levels.
        tracks: Drawn as dots, which go from red to green as they age.
        rotation: Since the previous frame. It is drawn as a grid of arrows, unless it is None.
        up: Against gravity. It finds the vertical edges, unless it is None.
        earlier: The tracks of the frames just before, oldest first. They are drawn as trails.
        caption: ASCII text to begin the key with.
    """
    picture = cv2.cvtColor(cv2.convertScaleAbs(image, alpha=_DIMMING), cv2.COLOR_GRAY2BGR)
    pen = _Pen(picture)  # type: ignore[arg-type]
    key = [(f"{caption}  {len(tracks)} tracks:".strip(), _TEXT)]
    key += zip(("new", "young", "old"), _AGE_COLOURS.values(), strict=True)
    if rotation is not None:
        pen.lines(_flow_arrows(camera, rotation, 6 * pen.unit), _FLOW, 1.5)
        key.append(("gyro flow", _FLOW))
    if up is not None and sees_verticals(up):
        pen.lines(_edge_ticks(camera, image, up, 2 * pen.unit), _EDGE)
        key.append(("edges", _EDGE))
    paths = _shortened(trails(tracks, earlier), _TRAIL_PIXELS * pen.unit)
    classes = np.searchsorted(list(_AGE_COLOURS), tracks.ages, "right") - 1
    for index, colour in enumerate(_AGE_COLOURS.values()):
        pen.lines(paths[classes == index], colour, 1.3)
        pen.dots(tracks.points[classes == index], colour)
    pen.key(key)
    return pen.picture


def trails(tracks: Tracks, earlier: Sequence[Tracks]) -> Floats:
    """(n, frames, 2): where each track has been, newest first. Before its birth it stays where it was born."""
    paths = np.repeat(tracks.points[:, None], len(earlier) + 1, axis=1)
    for back, then in enumerate(reversed(earlier), 1):
        _, here, there = np.intersect1d(tracks.ids, then.ids, assume_unique=True, return_indices=True)
        # A restarted tracker gives out old ids again.
        lived = tracks.ages[here] >= back
        paths[here[lived], back:] = then.points[there[lived], None]
    return paths


def _shortened(paths: Floats, length: float) -> Floats:
    """The first `length` pixels of each path, so that a fast turn does not paint over the picture."""
    steps = np.diff(paths, axis=1, prepend=paths[:, :1])
    sizes = np.linalg.norm(steps, axis=2, keepdims=True)
    shares = np.clip((length - np.cumsum(sizes, axis=1) + sizes) / np.maximum(sizes, 1e-9), 0, 1)
    return paths[:, :1] + np.cumsum(shares * steps, axis=1)


def _flow_arrows(camera: Camera, rotation: Floats, head: float) -> Floats:
    """(n, 5, 2): from where the gyro says that each point of a grid was, to where it is."""
    gap = max(camera.width, camera.height) / _FLOW_COLUMNS
    tips = np.mgrid[gap / 2 : camera.width : gap, gap / 2 : camera.height : gap].reshape(2, -1).T
    tails = camera.predict(tips, rotation.T)
    back = (tails - tips) @ (1, 1j)
    back *= np.minimum(head / np.maximum(np.abs(back), 1e-9), 0.5)
    left, right = (tips + np.column_stack((barb.real, barb.imag)) for barb in (back * (1 + 0.6j), back * (1 - 0.6j)))
    return np.stack((tails, tips, left, tips, right), axis=1)


def _edge_ticks(camera: Camera, image: Image, up: Floats, reach: float) -> Floats:
    """(n, 2, 2): a short stroke along gravity through each edge."""
    spacing = line_spacing(camera, _EDGE_LINES)
    pixels = feature_table(camera, image, np.array(up, np.float64), spacing).pixels.astype(np.float64)
    along = camera.project(camera.unproject(pixels) + 1e-3 * up) - pixels
    along *= reach / np.linalg.norm(along, axis=1, keepdims=True)
    return np.stack((pixels - along, pixels + along), axis=1)


class _Pen:
    """Draws to a fraction of a pixel, with strokes that grow with the picture."""

    def __init__(self, picture: Image) -> None:
        self.picture = picture
        self.unit = max(math.sqrt(picture[..., 0].size) / 600, 0.6)

    def lines(self, paths: Floats, colour: _Colour, width: float = 1.0) -> None:
        """(n, k, 2) open polygons. One that the lens could not place is left out."""
        placed = paths[(np.abs(paths) < 4 * max(self.picture.shape)).all(axis=(1, 2))]
        fixed = np.rint(placed * 2**_FRACTION_BITS).astype(np.int32)
        cv2.polylines(self.picture, list(fixed), False, colour, round(width * self.unit), cv2.LINE_AA, _FRACTION_BITS)

    def dots(self, points: Floats, colour: _Colour) -> None:
        """Each with a dark rim, so that it shows on any background."""
        strokes = np.repeat(points[:, None], 2, axis=1)
        self.lines(strokes, (0, 0, 0), 6)
        self.lines(strokes, colour, 4)

    def key(self, words: list[tuple[str, _Colour]]) -> None:
        """Coloured words on a dark strip along the bottom."""
        height, width = self.picture.shape[:2]
        unit = min(self.unit, width / 520)
        font, size, weight = cv2.FONT_HERSHEY_SIMPLEX, 0.45 * unit, max(round(unit), 1)
        self.picture[max(height - round(22 * unit), 0) :] //= 4
        left = round(8 * unit)
        for text, colour in words:
            cv2.putText(self.picture, text, (left, height - round(7 * unit)), font, size, colour, weight, cv2.LINE_AA)
            left += cv2.getTextSize(text, font, size, weight)[0][0] + round(10 * unit)
