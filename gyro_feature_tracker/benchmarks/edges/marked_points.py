"""The edge paper's measure on real clips: how steady the bearing to a fixed, marked point is as the camera turns."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError
from ...geometry.camera import Camera
from ...recordings.recording import Recording
from ...text.layout import Column, find_layout, is_comment, split
from ...text.lines import read_lines
from ...text.numbers import number

FILE_NAME = "tracking-points.csv"
_COLUMNS = (Column("frame", ("frame.*",)), Column("point", ("point.*", "id")), Column("x", ("x",)), Column("y", ("y",)))


@dataclass(frozen=True)
class MarkedPoint:
    """One point of the scene, in the frames where it was marked."""

    name: str
    frames: Ints
    """(n,) places in the recording, from 0."""
    pixels: Floats

    def bearing_spread(self, camera: Camera, world_from_camera: Sequence[Floats]) -> float:
        """The standard deviation of its azimuth, in degrees, given every frame's attitude in a world whose z is up."""
        held = self.frames < len(world_from_camera)
        if held.sum() < 2:
            return math.nan
        attitudes = np.array([world_from_camera[frame][:3, :3] for frame in self.frames[held]])
        x, y, _ = np.einsum("nij,nj->in", attitudes, camera.unproject(self.pixels[held]))
        return math.degrees(np.std(np.unwrap(np.arctan2(y, x)), ddof=1))


def marked_points(recording: Recording) -> list[MarkedPoint]:
    """The points in a phone log's `frame, point, x, y` file, whose y counts from the bottom; none without the file."""
    path = (recording.path if recording.path.is_dir() else recording.path.parent) / FILE_NAME
    camera = recording.calibration.camera
    if camera is None or not path.is_file():
        return []
    marks: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    lines = list(read_lines(path))
    layout = find_layout(path, lines, _COLUMNS, {len(_COLUMNS): range(len(_COLUMNS))})
    for at, line in lines:
        if at < layout.first_line or is_comment(line):
            continue
        cells = split(line, layout.separator)
        numbers = (number(cells[place]) for place in layout.places if place is not None and place < len(cells))
        values = [each for each in numbers if each is not None and 0 <= each < 1e9]
        if len(cells) not in layout.widths or len(values) != len(_COLUMNS):
            raise InputError(f"{path}, line {at}: not a row of frame, point, x, y; mend it or move the file away")
        frame, point, x, y = values
        marks[int(point)].append((frame, x, camera.height - y))
    tables = {point: np.array(sorted(rows)) for point, rows in sorted(marks.items())}
    return [MarkedPoint(str(point), rows[:, 0].astype(np.int64), rows[:, 1:]) for point, rows in tables.items()]
