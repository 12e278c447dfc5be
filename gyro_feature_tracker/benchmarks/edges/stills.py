"""Tables 2 to 5 of the edge paper: one picture, warped by a known amount and aligned with itself."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import cv2
import numpy as np

from ...arrays import Floats, Image
from ...bearing.feature_table import FeatureTable, feature_table, line_spacing
from ...bearing.level import level_from_camera, twist
from ...bearing.matching import match
from ...geometry import so3
from ...geometry.camera import Camera
from ...inertial.frame_motion import FrameMotion
from ...results.tables import Table
from ...results.trajectory_error import rms
from .timing import PEER, cpu_seconds, lucas_kanade, orb_corners

SPACING = 10
ROLLS_DEG, SHIFTS = range(-20, 21), range(-20, 21, 10)
_PUBLISHED_ROTATION = {
    5: (12.13, 304, -0.0026, 0.019),
    10: (6.29, 143, -0.0045, 0.028),
    15: (4.24, 110, -0.0082, 0.04),
    20: (3.27, 120, -0.023, 0.046),
    25: (2.57, 126, -0.0099, 0.066),
    30: (2.08, 127, 0.16, 0.64),
}
_PUBLISHED_ROTATION_NOISE = {
    0.0: (49.2, -0.0049, 0.045),
    0.2: (48.3, 0.0025, 0.044),
    0.4: (46.6, 0.013, 0.12),
    0.6: (44.8, 0.012, 0.29),
    0.8: (43.4, -0.032, 0.47),
    1.0: (42.3, -0.077, 0.58),
}
_PUBLISHED_TRANSLATION_MS = {
    -20: (112 + 309, 3.84 + 0.055),
    -10: (107 + 318, 3.62 + 0.054),
    0: (112 + 310, 3.60 + 0.055),
    10: (107 + 314, 3.77 + 0.055),
    20: (108 + 322, 3.60 + 0.054),
}
_PUBLISHED_TRANSLATION_NOISE = dict.fromkeys((0, 5, 10, 15, 20), (58.1, 0.32, 0.36))
_ERROR_COLUMNS = ("Mean error (px)", "S.D.", "S.E.", "Abstained")
_LONG_LENS = 0.02
"""Radians of view, so narrow that a turn is a plain shift of the pixels."""


class Still:
    """A frame, and what its camera would have seen after a roll or a turn."""

    def __init__(self, name: str, camera: Camera, image: Image, motion: FrameMotion) -> None:
        assert motion.up is not None
        self.name, self.camera, self.image, self.up = name, camera, image, motion.up

    @cached_property
    def rolled(self) -> list[tuple[Image, Floats]]:
        """For each of ROLLS_DEG about the optical axis: the picture, and its `up`. The bearing does not change."""
        rotations = [_roll(degrees) for degrees in ROLLS_DEG]
        return [(self._warped(rotation), rotation @ self.up) for rotation in rotations]

    @cached_property
    def turned(self) -> dict[int, Image]:
        """The picture after a turn to the left about gravity, by each of SHIFTS in pixels of azimuth."""
        return {shift: self._warped(so3.exp(-self.up * shift / self.camera.focal)) for shift in SHIFTS}

    def scan(self, image: Image, up: Floats, spacing: float) -> FeatureTable:
        """The feature table of one of these pictures."""
        return feature_table(self.camera, image, up, spacing)

    def roll_errors(self, spacing: int = SPACING, tilt_errors_deg: Floats | None = None) -> Floats:
        """(rolls, 2): pixels of error, and bins matched."""
        base, errors = self.scan(self.image, self.up, spacing), []
        tilts = np.zeros(len(ROLLS_DEG)) if tilt_errors_deg is None else tilt_errors_deg
        for (image, up), tilt in zip(self.rolled, tilts, strict=True):
            true_turn = twist(base.level, level_from_camera(up), 0.0)
            errors.append(_error(base, self.scan(image, _roll(tilt) @ up, spacing), 0, true_turn * base.focal))
        return np.array(errors)

    def turn_errors(self, spacing: float = SPACING, estimate_errors: Iterable[float] = (0,) * len(SHIFTS)) -> Floats:
        """(shifts, 2): the same, when the estimates are wrong by so many pixels."""
        base, views = self.scan(self.image, self.up, spacing), zip(self.turned.items(), estimate_errors, strict=True)
        return np.array([_error(base, self.scan(image, self.up, spacing), x + wrong, x) for (x, image), wrong in views])

    def shift_errors(self) -> Floats:
        """(shifts, 2): the same for windows cut from the picture, as the paper's are, with no lens to speak of."""
        upright = self.image if abs(self.up[1]) > abs(self.up[0]) else self.image.T
        height, width = upright.shape[0], upright.shape[1] - 2 * max(SHIFTS)
        camera, up = Camera.from_field_of_view(width, height, _LONG_LENS), np.array((0.0, -1.0, 0.0))
        scans = {x: feature_table(camera, upright[:, max(SHIFTS) - x :][:, :width], up, SPACING) for x in SHIFTS}
        return np.array([_error(scans[0], scans[x], x, x) for x in SHIFTS])

    @cached_property
    def _bearings(self) -> Floats:
        return self.camera.unproject(np.mgrid[: self.camera.width, : self.camera.height].T)

    def _warped(self, rotation: Floats) -> Image:
        sources = self.camera.project(self._bearings @ rotation).reshape(*self.image.shape, 2).astype(np.float32)
        u, v = np.nan_to_num(sources).transpose(2, 0, 1)
        return cv2.remap(self.image, u, v, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT_101)  # type: ignore[return-value]


def rotation(stills: Sequence[Still]) -> Table:
    """Time and error by the spacing of the scan lines."""
    rows = []
    for spacing, published in _PUBLISHED_ROTATION.items():
        scans = [(still, image, up, spacing) for still in stills for image, up in still.rolled]
        pairs = [(each[0].scan(each[0].image, each[0].up, spacing), Still.scan(*each), 0.0) for each in scans]
        errors = np.concatenate([still.roll_errors(spacing) for still in stills])
        times = cpu_seconds((Still.scan, scans), (match, pairs), rounds=3) * (1e3, 1e6)
        rows.append([spacing, *times, *_statistics(errors), _listed(published)])
    columns = ("dy", "Features (ms)", "Alignment (µs)", *_ERROR_COLUMNS, "Paper: ms / µs / mean / S.D.")
    method = "Each picture, rolled by -20 to 20 degrees, against itself. The paper's times are from an iPhone 5."
    return Table("Table 2. Rotation", columns, rows, method)


def rotation_noise(stills: Sequence[Still]) -> Table:
    """Error by the noise on the tilt."""
    rng, rows = np.random.default_rng(0), []
    for sigma, published in _PUBLISHED_ROTATION_NOISE.items():
        trials = [still.roll_errors(SPACING, rng.normal(0, sigma, len(ROLLS_DEG))) for still in 5 * list(stills)]
        errors = np.concatenate(trials)
        rows.append([sigma, errors[:, 1].mean(), *_statistics(errors), _listed(published)])
    columns = ("Tilt S.D. (°)", "Bins", *_ERROR_COLUMNS, "Paper: bins / mean / S.D.")
    return Table("Table 3. Rotation with noise", columns, rows, "As table 2 at dy = 10, five times over.")


def translation(stills: Sequence[Still], lines: int) -> Table:
    """Time beside the peer's, and error, by the size of the shift."""
    spaced = [(still, line_spacing(still.camera, lines)) for still in stills]
    errors = np.abs([still.turn_errors(dy)[:, 0] for still, dy in spaced]).max(axis=0)
    rows = []
    for (shift, (their_peer, theirs)), error in zip(_PUBLISHED_TRANSLATION_MS.items(), errors, strict=True):
        scans = [(still, still.turned[shift], still.up, dy) for still, dy in spaced]
        pairs = [(s.scan(s.image, up, dy), s.scan(image, up, dy), shift / s.camera.focal) for s, image, up, dy in scans]
        flows = [(still.image, image, orb_corners(still.image)) for still, image, *_ in scans]
        images = [(image,) for _, image, *_ in scans]
        times = cpu_seconds((orb_corners, images), (lucas_kanade, flows), (Still.scan, 10 * scans), (match, 10 * pairs))
        published = _listed((their_peer, round(theirs, 2), round(their_peer / theirs)))
        rows.append([shift, *times * (1e3, 1e3, 1e3, 1e6), times[:2].sum() / times[2:].sum(), error, published])
    columns = (
        "X (px)", "ORB (ms)", "LK (ms)", "Features (ms)", "Alignment (µs)", "Times as fast", "Largest error (px)",
        "Paper: ORB and LK ms / edges ms / times",
    )  # fmt: skip
    method = (
        f"Each picture, turned about gravity by X pixels of azimuth, with {lines} lines across its shorter side. "
        f"{PEER} The paper's error is 0.05 px."
    )
    return Table("Table 4. Translation", columns, rows, method)


def translation_noise(stills: Sequence[Still]) -> Table:
    """Error by the noise on the gyro's estimate."""
    rng, rows = np.random.default_rng(0), []
    for sigma, published in _PUBLISHED_TRANSLATION_NOISE.items():
        errors = np.concatenate(
            [still.turn_errors(SPACING, rng.normal(0, sigma, len(SHIFTS))) for still in 20 * list(stills)]
        )
        rows.append([sigma, errors[:, 1].mean(), *_statistics(errors), _listed(published)])
    columns = ("Estimate S.D. (px)", "Bins", *_ERROR_COLUMNS, "Paper: bins / mean / S.D.")
    return Table("Table 5. Translation with noise", columns, rows, "As table 4 at dy = 10, twenty times over.")


def each_picture(stills: Sequence[Still]) -> Table:
    """The errors of tables 2 and 4, picture by picture."""
    rows: list[Sequence[str | float]] = []
    for still in stills:
        rolls, turns, shifts = (each[:, 0] for each in (still.roll_errors(), still.turn_errors(), still.shift_errors()))
        rows.append([still.name, rms(rolls), *(np.abs(each).max() for each in (rolls, turns, shifts))])
    columns = ("Picture", "Rotation, RMS", "Rotation, largest", "Translation, largest", "Plain shifts, largest")
    method = (
        "Pixels at dy = 10; nan if the edges ever abstained. The picture is a clip's first frame with gravity. "
        "Plain shifts are windows cut from it, whole pixels apart."
    )
    return Table("Error on each picture", columns, rows, method)


def _roll(degrees: float) -> Floats:
    return so3.exp(np.array((0.0, 0.0, math.radians(degrees))))


def _error(earlier: FeatureTable, later: FeatureTable, estimate: float, truth: float) -> tuple[float, int]:
    """The error of the turn about gravity, and the bins matched. Angles are in pixels."""
    found = match(earlier, later, estimate / later.focal)
    if found is None:
        return math.nan, 0
    return twist(earlier.level, later.level, found.step) * later.focal - truth, found.bins


def _statistics(errors: Floats) -> tuple[float, float, float, int]:
    """The values of _ERROR_COLUMNS."""
    pixels = errors[np.isfinite(errors[:, 0]), 0]
    if len(pixels) < 2:
        return math.nan, math.nan, math.nan, len(errors) - len(pixels)
    sigma = float(pixels.std(ddof=1))
    return float(pixels.mean()), sigma, sigma / math.sqrt(len(pixels)), len(errors) - len(pixels)


def _listed(figures: Iterable[float]) -> str:
    return " / ".join(f"{each:g}" for each in figures)
