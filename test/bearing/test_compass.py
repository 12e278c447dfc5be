import math

import numpy as np
import pytest

from gyro_feature_tracker.bearing.settings import BearingSettings
from gyro_feature_tracker.bearing.stage import EdgeBearing
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.frame_motion import FrameMotion
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.sensors import SECOND_NS, CompassHeading, MagneticField
from gyro_feature_tracker.simulation.motions import look
from gyro_feature_tracker.simulation.scenario import camera

BLANK = np.zeros((16, 16), np.uint8)


def stage(notices=None, **settings):
    return EdgeBearing(camera(16, 16), BearingSettings(enabled=False, **settings), notices or Notices())


def at(bearing, seconds, yaw=0.0, pitch=0.0, roll=0.0, variance=1e-5):
    attitude = look((0, 0, 0), yaw, pitch, roll)[:3, :3]
    return bearing.process(
        BLANK, FrameMotion(round(seconds * SECOND_NS), attitude, variance * seconds, np.zeros(3), attitude[2].copy())
    )


@pytest.mark.parametrize(("heading", "yaw"), [(0, 90), (90, 0), (225, -135)])
def test_a_heading_clockwise_from_north_is_a_yaw_from_east(heading, yaw):
    bearing = stage()
    assert not at(bearing, 0).tied_to_north
    bearing.add_compass(CompassHeading(SECOND_NS, math.radians(heading)))
    found = at(bearing, 1)
    assert found.tied_to_north
    assert math.degrees(found.yaw) == pytest.approx(yaw)


def test_a_magnetometer_is_levelled_and_corrected_for_declination():
    bearing, mounting, angles = stage(declination=0.2), so3.exp(np.array((0.3, -1, 2))), (2.0, -0.5, 0.7)
    field_east_north_up = np.array((20 * math.sin(0.2), 20 * math.cos(0.2), -45))
    bearing.update(GyroModel(mounting))
    bearing.add_compass(MagneticField(0, field_east_north_up @ look((0, 0, 0), *angles)[:3, :3] @ mounting))
    assert at(bearing, 0, 0.0, *angles[1:]).yaw == pytest.approx(angles[0])


@pytest.mark.parametrize(
    ("reading", "settings"),
    [
        (CompassHeading(5 * SECOND_NS, 1.0), {"use_compass": False}),
        (CompassHeading(5 * SECOND_NS, math.nan), {}),
        (CompassHeading(0, 1.0), {}),
        (CompassHeading(6 * SECOND_NS, 1.0), {}),
        (MagneticField(5 * SECOND_NS, np.zeros(3)), {}),
        (MagneticField(5 * SECOND_NS, np.array((0.0, 1.0, 0.0))), {}),
    ],
    ids=["switched off", "NaN", "stale", "not due", "no field", "field along gravity"],
)
def test_a_useless_reading_gives_no_north(reading, settings):
    bearing = stage(**settings)
    bearing.update(GyroModel(np.eye(3)))
    bearing.add_compass(reading)
    assert not at(bearing, 5).tied_to_north


def test_a_steady_compass_bounds_the_drift():
    bearing, rng, drift = stage(), np.random.default_rng(0), math.radians(0.05)
    for second in range(1200):
        bearing.add_compass(CompassHeading(second * SECOND_NS, math.pi / 2 + rng.normal(0, 0.005)))
        found = at(bearing, second, drift * second)
    assert abs(found.yaw) < drift * 1200 / 5


def test_a_wandering_compass_is_named_and_hardly_moves_the_yaw():
    notices = Notices()
    bearing, yaws = stage(notices), []
    for second in np.arange(0, 30, 0.1):
        bearing.add_compass(CompassHeading(round(second * SECOND_NS), math.pi / 2 + math.sin(second)))
        yaws.append(at(bearing, second).yaw)
    assert np.abs(yaws).max() < math.radians(0.5)
    assert notices.counts == {"compass": 1}


def test_north_is_taken_afresh_once_the_gyro_has_lost_count():
    bearing = stage()
    for second, heading in enumerate((0.0, 2.0)):
        bearing.add_compass(CompassHeading(second * SECOND_NS, heading))
        found = at(bearing, second, variance=100)
    assert found.yaw == pytest.approx(math.pi / 2 - 2)
