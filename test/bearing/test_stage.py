import math
from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.bearing.settings import BearingSettings
from gyro_feature_tracker.bearing.stage import EdgeBearing
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.inertial.frame_motion import UNKNOWN_TURN_VARIANCE, FrameMotion
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

PINHOLE = camera(376, 240)
DRIFT = 0.05
"""rad/s about gravity, which the gyro's variance owns up to."""


def simulate(motion, lens=PINHOLE, seconds=1.05, **imaging):
    return Simulation(Scenario(lens, seconds, 20, motion, imaging=Imaging(noise=2, **imaging)))


def drifting(simulation, index, drift=DRIFT):
    motion, seconds = simulation.frame_motion(index), simulation.seconds(index)
    attitude = so3.exp(np.array((0, 0, drift * seconds))) @ motion.start_from_camera
    return replace(motion, start_from_camera=attitude, variance=drift**2 * seconds)


def follow(simulation, drift=DRIFT, lens=None, notices=None, **settings):
    stage = EdgeBearing(lens or simulation.camera, BearingSettings(**settings), notices or Notices())
    frames = range(simulation.frame_count)
    return [stage.process(simulation.frame(i).image, drifting(simulation, i, drift)) for i in frames]


def yaw_error(simulation, bearings):
    first, last = (math.atan2(*simulation.pose(i)[1::-1, 2]) for i in (0, len(bearings) - 1))
    return abs(so3.wrap(bearings[-1].yaw - (last - first)))


@pytest.mark.parametrize(
    ("lens", "pitch", "roll"),
    [
        (PINHOLE, 0, 0),
        (PINHOLE, -0.45, 0.5),
        (PINHOLE, 0.2, math.pi / 2),
        (PINHOLE, 0, math.pi),
        (replace(PINHOLE, distortion=(-0.28, 0.07, 0, 0)), -0.2, 0.2),
        (Camera.fisheye(376, 376, 115, 115, 187.5, 187.5), -0.3, 0.3),
    ],
    ids=["level", "pitched and rolled", "sideways", "upside down", "distorted", "fisheye"],
)
def test_the_edges_take_out_a_gyros_drift(lens, pitch, roll):
    simulation = simulate(motions.pan(0.5, pitch, roll), lens)
    bearings = follow(simulation)
    assert [each.turn.angle for each in bearings[1:]] == pytest.approx([0.5 / 20] * 20, abs=0.15 / lens.focal)
    assert min(each.confidence for each in bearings[1:]) >= 5
    assert yaw_error(simulation, bearings) < DRIFT / 8


def test_a_rolling_shutter_is_undone():
    simulation = simulate(motions.pure_rotation(0.3, 0.8), replace(PINHOLE, readout_time=0.03), 0.5)
    unaware = follow(simulation, 1.0, PINHOLE)
    assert yaw_error(simulation, follow(simulation, 1.0)) < min(0.002, yaw_error(simulation, unaware))


def test_a_gyro_that_is_tens_of_pixels_off_only_starts_the_search():
    simulation = simulate(motions.pan(0.5), seconds=0.3)
    turns = [each.turn.angle for each in follow(simulation, drift=2.5)[1:]]
    assert turns == pytest.approx([0.5 / 20] * 5, abs=0.1 / PINHOLE.focal)


@pytest.mark.parametrize(
    "motion",
    [
        lambda t: motions.look((0, 0.03 * t, 0)),
        lambda t: motions.look((0, 0.6 * t, 0)),
        lambda t: motions.look((0.6 * t, 0, 0), 0.2 * t),
        motions.pan(0.5, radius=0.3),
        motions.hand_held(),
    ],
    ids=["creep", "sideways", "forward", "on an arm", "hand-held"],
)
@pytest.mark.parametrize("focal_sigma", [0.0, 0.04], ids=["calibrated", "roughly known"])
def test_the_variance_covers_the_error_of_travel(motion, focal_sigma):
    simulation = simulate(motion)
    bearings = follow(simulation, 0.002, replace(PINHOLE, focal_sigma=focal_sigma))
    error = variance = 0.0
    for index, bearing in enumerate(bearings):
        if bearing.turn:
            _, _, z, w = so3.to_quaternion(simulation.pose(index)[:3, :3] @ simulation.pose(index - 1)[:3, :3].T)
            error, variance = error + bearing.turn.angle - 2 * math.atan2(z, w), variance + bearing.turn.variance
    assert 0 < abs(error) < 3 * math.sqrt(variance)
    assert yaw_error(simulation, bearings) < 3 * math.sqrt(bearings[-1].variance)


def test_the_variance_grows_with_travel():
    still, moving = (follow(simulate(motions.pan(0.5, radius=r), seconds=0.5))[-1].turn.variance for r in (0, 0.5))
    assert moving > 100 * still


def test_a_guessed_lens_leaves_the_yaw_to_the_gyro():
    simulation = simulate(motions.pan(0.5))
    guess = replace(PINHOLE, fx=1.1 * PINHOLE.fx, fy=1.1 * PINHOLE.fy, focal_sigma=0.3)
    assert yaw_error(simulation, follow(simulation, 0.002, guess)) < 0.003


@pytest.mark.parametrize(
    ("pitch", "imaging", "settings", "warned"),
    [
        (-math.pi / 2, {}, {}, ["bearing_vertical"]),
        (1.4, {}, {}, ["bearing_vertical"]),
        (0, {"covered": ((0, 9),)}, {}, []),
        (0, {}, {"enabled": False}, []),
    ],
    ids=["straight down", "nearly up", "no edges", "switched off"],
)
def test_the_edges_abstain_and_the_yaw_follows_the_gyro(pitch, imaging, settings, warned):
    notices = Notices()
    bearings = follow(simulate(motions.pan(0.5, pitch), seconds=0.25, **imaging), notices=notices, **settings)
    assert {(each.turn, each.confidence) for each in bearings} == {(None, 0)}
    assert bearings[-1].yaw == pytest.approx((0.5 + DRIFT) * 0.2)
    assert bearings[-1].variance == pytest.approx(DRIFT**2 * 0.2)
    assert list(notices.texts) == warned


def test_unrelated_frames_do_not_match():
    views, still = simulate(motions.pan(28.0)), simulate(motions.fixed())
    stage = EdgeBearing(PINHOLE, BearingSettings(), Notices())
    assert not any(stage.process(views.frame(i).image, drifting(still, i)).turn for i in range(20))


def test_without_an_imu_the_yaw_is_unknown():
    stage, image = EdgeBearing(PINHOLE, BearingSettings(), Notices()), simulate(motions.fixed()).frame(0).image
    stage.warm_up()
    *_, last = (stage.process(image, FrameMotion(i, np.eye(3), i * UNKNOWN_TURN_VARIANCE)) for i in range(3))
    assert (last.turn, last.yaw, last.variance) == (None, 0, UNKNOWN_TURN_VARIANCE)


def test_the_gyro_carries_the_yaw_over_a_new_resolution():
    large, small = (simulate(motions.pan(0.5), lens) for lens in (PINHOLE, camera(282, 180)))
    stage, bearings = EdgeBearing(PINHOLE, BearingSettings(), Notices()), []
    for index, simulation in enumerate((large, large, small, small)):
        stage.set_camera(simulation.camera)
        bearings.append(stage.process(simulation.frame(index).image, drifting(simulation, index, 0.001)))
    assert [each.turn is not None for each in bearings] == [False, True, False, True]
    assert yaw_error(large, bearings) < 1e-3
