"""IMU samples from a CSV file, or from Gyroflow's .gcsv."""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ..errors import InputError, Notices
from ..sensors import GRAVITY, ImuSample
from ..text.layout import Column, split
from ..text.lines import read_lines
from ..text.numbers import exact_number, number
from ..text.table import HEAD_LINES, Schema, StampedTable

_GYRO = "(field|imu)?(w|wrss|omega|g|gyro?|gyroscope|angularvelocity|angularrate|angvel|rotationrate|rate)"
_ACCEL = "(field|imu)?(a|arss|alpha|acc|accl|accel|accelerometer|(linear)?acceleration|linacc)"
_SCHEMA = Schema(
    [Column(f"g{axis}", (f"{_GYRO}{axis}|{axis}{_GYRO}", f"r?{axis}")) for axis in "xyz"]
    + [Column(f"a{axis}", (f"{_ACCEL}{axis}|{axis}{_ACCEL}",), required=False) for axis in "xyz"],
    orders={4: (1, 2, 3), 7: (1, 2, 3, 4, 5, 6)},
    steps_s=(1e-4, 0.25),
)
_PER_SECOND = r"([/_]?s(ec)?|\*?s\^?-?1|ps)"
_GYRO_UNITS = {f"(rad(ians?)?{_PER_SECOND}?)?": 1.0, f"(deg(rees?)?|d|\xb0|\xba){_PER_SECOND}?": math.pi / 180}
_ACCEL_UNITS = {r"(m[/_*p]?s.*)?": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
_READOUT_TURNS = {
    **dict.fromkeys(("0", "toptobottom"), 0),
    **dict.fromkeys(("3", "90", "righttoleft"), 1),
    **dict.fromkeys(("1", "180", "bottomtotop"), 2),
    **dict.fromkeys(("2", "270", "lefttoright"), 3),
}
"""Gyroflow's names for the shutter's direction, as clockwise quarter turns from downward."""


class ImuTable:
    """An IMU file. Values are converted only where the file itself names their unit."""

    def __init__(self, path: Path) -> None:
        preamble = _gyroflow_preamble(path)
        self._preamble = preamble or {}
        if preamble is None:
            self._table = StampedTable(path, _SCHEMA)
            units = zip(_SCHEMA.columns, self._table.units, strict=True)
            self._scales = np.array([_scale(path, column.name, unit) for column, unit in units])
        else:
            self._table = StampedTable(path, _SCHEMA, tick_s=_factor(path, preamble, "tscale"))
            accel_scale = _factor(path, preamble, "ascale") if "ascale" in preamble else math.nan
            self._scales = np.repeat((float(_factor(path, preamble, "gscale")), float(accel_scale) * GRAVITY), 3)
            self._scales *= _handedness(path, preamble)
        self._check(list(islice(self.samples(Notices()), HEAD_LINES)))

    def readout_time(self, quarter_turns: int, notices: Notices) -> float:
        """The rolling shutter's seconds from the top row to the bottom row of frames that were turned so, clockwise.

        A Gyroflow log may state it. It is negative where the bottom row is read first.
        """
        milliseconds = number(self._preamble.get("frame_readout_time", "")) or 0.0
        direction = _READOUT_TURNS.get(self._preamble.get("frame_readout_direction", "0").lower())
        if milliseconds and (direction is None or (direction + quarter_turns) % 2):
            notices.warn(
                "readout",
                f"By {self._table.path}, the shutter does not roll up or down the upright frames, so it is taken to be "
                "global: expect less accuracy in fast turns",
            )
            return 0.0
        return milliseconds / 1000 * (-1 if ((direction or 0) + quarter_turns) % 4 else 1)

    def samples(self, notices: Notices) -> Iterator[ImuSample]:
        """The samples, in the file's order."""
        for row in self._table.rows(notices):
            values = self._scales * row.numbers
            missing = sum(map(math.isnan, values[3:].tolist()))
            if 0 < missing < 3:
                place = f"{self._table.path}, line {row.line}"
                notices.warn("accel incomplete", f"{place}: one of ax, ay and az is missing, so only the gyro was read")
            yield ImuSample(row.stamp_ns, values[:3], None if missing else values[3:])

    def _check(self, head: list[ImuSample]) -> None:
        path = self._table.path
        if not head:
            raise InputError(f"{path}: its stamps are beyond any clock's range; check their unit")
        if sum(later.stamp_ns < sample.stamp_ns for sample, later in pairwise(head)) > max(0.4 * len(head), 1):
            raise InputError(f"{path}: the rows are not in order of time; sort them, earliest first")
        both = [(sample.gyro, sample.accel) for sample in head if sample.accel is not None]
        if both and not self._table.has_header:
            first, second = np.median(np.hypot.reduce(np.array(both), axis=2), axis=0)
            if _is_gravity(first) and not _is_gravity(second):
                raise InputError(
                    f"{path}: it has no header, and its first three readings look like acceleration; "
                    "add a header that names timestamp, ax, ay, az, gx, gy and gz in the file's order"
                )


def _is_gravity(norm: float) -> bool:
    return any(0.8 < norm / unit < 1.25 for unit in (GRAVITY, 1.0))


def _scale(path: Path, name: str, unit: str) -> float:
    known, cure = (_GYRO_UNITS, "rad/s or deg/s") if name.startswith("g") else (_ACCEL_UNITS, "m/s^2 or g")
    for pattern, scale in known.items():
        if re.fullmatch(pattern, unit):
            return scale
    raise InputError(f"{path}: the header's unit {unit!r:.30} is not known for {name}; give it in {cure}")


def _gyroflow_preamble(path: Path) -> dict[str, str] | None:
    """The `name,value` lines above a .gcsv file's table; None for any other file."""
    pairs = {}
    for _, line in islice(read_lines(path), 40):
        separator = re.search("[,;\t]", line)
        name, *values = split(line, separator[0] if separator else ",") or [""]
        pairs[name.lower()] = ",".join(values)
    return pairs if {"tscale", "gscale", "gyroflow imu log", "camera imu log"} & pairs.keys() else None


def _handedness(path: Path, preamble: dict[str, str]) -> float:
    """-1 where the log's axes are a mirror image, which no mounting can turn into the camera's.

    `orientation` spells the logged axis that each of Gyroflow's is, in lower case where it is negated. Negating all
    three leaves a rotation, which is found from the motion.
    """
    letters = preamble.get("orientation", "XYZ")
    if sorted(letters.lower()) != list("xyz"):
        raise InputError(f"{path}: the orientation {letters!r:.20} must hold each of X, Y and Z once, as in YxZ")
    axes = [np.eye(3)["xyz".index(letter.lower())] * (1 if letter.isupper() else -1) for letter in letters]
    return float(np.sign(np.linalg.det(axes)))


def _factor(path: Path, preamble: dict[str, str], name: str) -> Decimal:
    factor = exact_number(preamble.get(name, ""))
    if factor is None or not 1e-12 < factor < 1e6:
        raise InputError(
            f"{path}: a Gyroflow log needs a positive {name} above its table; add a line like {name},0.001"
        )
    return factor
