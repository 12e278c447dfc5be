"""The edge_bearing stage: yaw from vertical edges, falling back on the sensors."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Image
from ..compiled import kernel
from ..errors import Notices
from ..geometry import so3
from ..geometry.camera import Camera
from ..geometry.pose_change import EdgeTurn
from ..inertial.frame_motion import UNKNOWN_TURN_VARIANCE, FrameMotion
from ..inertial.gyro_model import GyroModel
from ..sensors import SECOND_NS, CompassHeading, MagneticField
from .bearing import Bearing
from .compass import Compass, NorthTie
from .feature_table import FeatureTable, blank_table, feature_table, line_spacing, sees_verticals
from .level import azimuth_step, twist
from .matching import align_tables
from .parallax import no_signs, repeats, travel_variance
from .settings import BearingSettings

STEADY_FOCAL_SIGMA = 0.05
"""Up to this error of the focal length the yaw still follows the edges, though its variance counts that error.

The scene is seen through the same lens, so the error cancels in the bearing to anything in view.
"""
_NO_TURN = np.zeros((0, 3))


class _Scan(NamedTuple):
    motion: FrameMotion
    table: FeatureTable


class EdgeBearing:
    """Follows the azimuth of the optical axis from frame to frame."""

    def __init__(self, camera: Camera, settings: BearingSettings, notices: Notices) -> None:
        self.settings = settings
        self._camera = camera
        self._notices = notices
        self._compass, self._north, self._signs = Compass(), NorthTie(notices), no_signs()
        self._last: _Scan | None = None
        self._yaw = self._variance = 0.0

    def warm_up(self) -> None:
        """Compile the kernels."""
        stage = EdgeBearing(Camera.from_field_of_view(32, 32, 1.0), BearingSettings(), Notices())
        for stamp_ns, up in enumerate((None, np.array((0.0, -1.0, 0.0)))):
            stage.process(np.zeros((32, 32), np.uint8), FrameMotion(stamp_ns, np.eye(3), 0.0, np.zeros(3), up))
        stage.coast(FrameMotion(2, np.eye(3), 0.0, np.zeros(3)))

    def set_camera(self, camera: Camera) -> None:
        """Go on at a new resolution. The sensors carry the yaw over the change."""
        self._camera = camera

    refine_camera = set_camera

    def update(self, model: GyroModel) -> None:
        """Take the mounting and time offset, which the magnetometer shares with the gyro."""
        self._compass.gyro = model

    def add_compass(self, reading: CompassHeading | MagneticField) -> None:
        """Take a reading that ties the bearing to north."""
        self._compass.add(reading)

    def process(self, image: Image, motion: FrameMotion) -> Bearing:
        """The bearing of one frame."""
        last = self._last
        rotation = motion.rotation_since(last.motion if last else None)
        scan = self._last = self._scan(image, motion, self._up(motion, rotation))
        turn, bins = self._advance(last, scan, rotation) if last else (None, 0)
        if self._compass.has_readings:
            self._tie_to_north(scan)
        return Bearing(motion.stamp_ns, self._yaw, self._variance, turn, bins, self._north.tied)

    def coast(self, motion: FrameMotion) -> Bearing:
        """The bearing of a frame that has no new picture, by the gyro alone. The last picture is kept for the next."""
        last, step, variance = self._last, 0.0, UNKNOWN_TURN_VARIANCE
        if last and (rotation := motion.rotation_since(last.motion)) is not None:
            step = azimuth_step(last.table.level, blank_table(self._up(motion, rotation)).level, rotation)
            variance = min(self._variance + motion.variance - last.motion.variance, variance)
        return Bearing(motion.stamp_ns, so3.wrap(self._yaw + step), variance, tied_to_north=self._north.tied)

    def _up(self, motion: FrameMotion, rotation: Floats | None) -> Floats:
        """Gravity as measured; else as the gyro carried it from the last frame; else that of a level camera."""
        if motion.up is not None:
            return motion.up
        if self._last is None:
            return np.array((0.0, -1.0, 0.0))
        return self._last.table.level[2] if rotation is None else rotation @ self._last.table.level[2]

    def _scan(self, image: Image, motion: FrameMotion, up: Floats) -> _Scan:
        if self.settings.enabled and motion.up is not None:
            if sees_verticals(up):
                spacing = line_spacing(self._camera, self.settings.lines)
                table = feature_table(self._camera, image, up, spacing, motion.rate)
                return _Scan(motion, table)
            self._notices.warn(
                "bearing_vertical", "The camera looks straight up or down, so the bearing follows the gyro alone."
            )
        return _Scan(motion, blank_table(up))

    def _advance(self, last: _Scan, scan: _Scan, rotation: Floats | None) -> tuple[EdgeTurn | None, int]:
        """Move the yaw by the gyro and the edges, each weighted by its variance."""
        gyro = _NO_TURN, UNKNOWN_TURN_VARIANCE
        if rotation is not None:
            gyro = rotation, float(scan.motion.variance - last.motion.variance)
        seconds, sigma = (scan.motion.stamp_ns - last.motion.stamp_ns) / SECOND_NS, float(self._camera.focal_sigma)
        step, variance, bins, *turn = _fuse(last.table, scan.table, gyro, seconds, sigma, self._signs)
        self._yaw = so3.wrap(self._yaw + step)
        self._variance = min(self._variance + variance, UNKNOWN_TURN_VARIANCE)
        return EdgeTurn(last.motion.stamp_ns, *turn) if bins else None, bins

    def _tie_to_north(self, scan: _Scan) -> None:
        motion = scan.motion
        level = None if motion.up is None else scan.table.level
        yaw_rate = 0.0 if motion.rate is None else float(motion.rate @ scan.table.level[2])
        yaw = self._compass.take_yaw(motion.stamp_ns, level, yaw_rate, self.settings.declination)
        if yaw is not None and self.settings.use_compass and sees_verticals(scan.table.level[2]):
            self._yaw, self._variance = self._north.update(motion.stamp_ns, self._yaw, self._variance, yaw)


@kernel
def _fuse(
    earlier: FeatureTable,
    later: FeatureTable,
    gyro: tuple[Floats, float],
    seconds: float,
    focal_sigma: float,
    signs: Floats,
) -> tuple[float, float, int, float, float]:
    """The yaw's step and its variance. Then the bins that matched, and the edges' own turn and its variance.

    `gyro` is a rotation, which has no rows if it is unknown, and its variance.
    """
    rotation, variance = gyro
    step = azimuth_step(earlier.level, later.level, rotation) if len(rotation) else 0.0
    if seconds > 0 and earlier.focal == later.focal > 0 and earlier.spacing == later.spacing:
        found = align_tables(earlier, later, step)
        if found.bins:
            own = found.sigma**2 + travel_variance(signs, found, seconds, focal_sigma, step, variance)
            by_scale = found.step**2 * repeats(seconds)
            turn_variance = own + focal_sigma**2 * by_scale
            gain = variance / (variance + own + max(focal_sigma - STEADY_FOCAL_SIGMA, 0.0) ** 2 * by_scale)
            step, variance = step + gain * (found.step - step), (1 - gain) ** 2 * variance + gain**2 * turn_variance
            return step, variance, found.bins, twist(earlier.level, later.level, found.step), turn_variance
    return step, variance, 0, 0.0, 0.0
