import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.sensors import GRAVITY, SECOND_NS, Frame, ImuSample
from gyro_feature_tracker.simulation import motions, raycast, scenes
from gyro_feature_tracker.simulation.imu import SimulatedImu, camera_rate
from gyro_feature_tracker.simulation.scenario import Imaging, Imu, Scenario, camera
from gyro_feature_tracker.simulation.simulate import START_NS, Simulation

SMALL = camera(240, 160)
LENSES = {
    "pinhole": SMALL,
    "distorted": replace(SMALL, distortion=(-0.28, 0.07, 1e-3, 0)),
    "fisheye": Camera.fisheye(240, 160, 100, 100, 119.5, 79.5),
    "rolling shutter": replace(SMALL, readout_time=0.03),
}


def simulate(lens=SMALL, **parts):
    return Simulation(Scenario(lens, **{"duration": 0.5} | parts))


def test_rays_meet_a_box_and_an_ellipsoid_where_geometry_says():
    rays = np.random.default_rng(0).normal(size=(3, 500))
    rays /= np.linalg.norm(rays, axis=0)
    origin, half = np.array((0.3, -0.2, 0.1)), np.array((1.0, 2.0, 3.0))
    poses = np.array([np.column_stack((np.eye(3), at)) for at in (origin, (0, 0, -1.0))], np.float32)
    shapes = np.array([(*half, 0), (0.5, 0.5, 0.5, 1)], np.float32)
    ranges, surfaces = raycast.cast(poses, shapes, rays.astype(np.float32))

    to_walls = ((np.sign(rays.T) * half - origin) / rays.T).min(axis=1)
    on_ball = rays[2] > math.sqrt(0.75)
    to_ball = rays[2] - np.sqrt(np.abs(rays[2] ** 2 - 0.75))
    assert on_ball.sum() > 10
    assert (surfaces // 6 == on_ball).all()
    np.testing.assert_allclose(ranges, np.where(on_ball, to_ball, to_walls), rtol=1e-4)


@pytest.mark.parametrize("lens", LENSES.values(), ids=LENSES)
def test_the_pictures_move_as_the_true_points_do(lens):
    simulation = simulate(lens, scene=scenes.room() + scenes.moving_objects())
    first, second = (simulation.frame(index).image for index in (3, 4))
    corners = cv2.goodFeaturesToTrack(first, 100, 0.05, 6).reshape(-1, 2)
    points = simulation.surface_points(3, corners)
    followed = cv2.calcOpticalFlowPyrLK(first, second, corners, None, winSize=(9, 9))[0]
    true, visible = simulation.observe(4, points)
    np.testing.assert_allclose(simulation.observe(3, points)[0], corners, atol=0.01)
    assert visible.mean() > 0.8
    assert np.median(np.linalg.norm(true - corners, axis=1)) > 1
    assert np.median(np.linalg.norm(true - followed, axis=1)[visible]) < 0.1
    assert 0 < points.moving.sum() < len(corners)


def test_depth_is_along_the_optical_axis_and_exact():
    simulation = simulate(motion=motions.fixed(), scene=scenes.room() + scenes.blank_wall(1.25), depth=True)
    frame = simulation.frame(0)
    np.testing.assert_allclose(frame.depth, 1.25, rtol=1e-5)
    np.testing.assert_array_equal(frame.depth, simulation.depth(0))
    assert np.ptp(frame.image) == 0


def test_a_point_behind_something_is_not_visible():
    room = scenes.room()
    points = simulate(motion=motions.fixed(), scene=room).surface_points(0, [(120, 80)])
    seen = [
        simulate(motion=motions.fixed(), scene=each).observe(0, points)[1][0]
        for each in (room, room + scenes.blank_wall())
    ]
    assert seen == [True, False]


def test_a_frame_is_the_same_in_any_order_and_differs_by_seed():
    one, again, other = (simulate(imaging=Imaging(noise=3), seed=seed) for seed in (0, 0, 1))
    again.frame(5)
    np.testing.assert_array_equal(one.frame(2).image, again.frame(2).image)
    assert cv2.absdiff(one.frame(2).image, other.frame(2).image).mean() > 10


def test_noise_darkness_and_a_covered_lens():
    clean = simulate().frame(0).image.astype(float)
    spoiled = simulate(imaging=Imaging(brightness=0.5, noise=4, covered=((0.1, 0.2),)), depth=True)
    assert np.std(spoiled.frame(0).image - clean / 2) == pytest.approx(4, rel=0.05)
    assert spoiled.frame(4).image.mean() < 3
    assert not spoiled.frame(4).depth.any()


def test_blur_is_the_mean_of_the_views_during_the_exposure():
    blurred = simulate(motion=motions.pan(3.0), imaging=Imaging(exposure_time=0.02)).frame(1).image
    sharp = simulate(motion=lambda t: motions.pan(3.0)(t + 1 / 30 - 0.0095), frame_rate=1000)
    mean = np.mean([sharp.frame(index).image for index in range(20)], axis=0)
    assert np.abs(blurred - mean).mean() < 0.2 * np.abs(sharp.frame(10).image - mean).mean()


def test_the_gyro_integrates_to_the_true_rotation_through_its_model():
    mounting = so3.exp(np.array((0.4, -1.0, 2.0)))
    imu = Imu(1000, 0, bias=(0.02, -0.03, 0.05), time_offset=0.03, scale=1.05, camera_from_imu=mounting)
    simulation = simulate(motion=motions.fast_turns(), imu=imu)
    model, samples = simulation.gyro_model(), list(SimulatedImu(imu, simulation.scenario.motion, 0.5, 0).samples(0))
    rates = np.array([each.gyro for each in samples if 0 <= each.stamp_ns - model.time_offset * SECOND_NS <= 4e8])
    rates = (model.scale * (rates - model.bias)) @ model.camera_from_imu.T
    turned = np.eye(3)
    for rate in (rates[1:] + rates[:-1]) / 2:
        turned = turned @ so3.exp(rate / 1000)
    assert so3.angle(turned) > 1
    assert so3.angle(turned @ simulation.rotation(0, 12)) < 1e-4


def test_a_still_imu_reads_gravity_and_the_stated_noise():
    samples = list(SimulatedImu(Imu(gyro_noise=1e-3), motions.fixed(), 5, 0).samples(0))
    assert np.mean([each.accel for each in samples], axis=0) == pytest.approx((0, 0, GRAVITY), abs=0.01)
    assert np.std([each.gyro for each in samples]) == pytest.approx(1e-3 * math.sqrt(200), rel=0.05)


def test_the_bias_walks_at_the_stated_pace():
    imu = SimulatedImu(Imu(bias=(0.1, 0, 0), bias_drift=1e-3), motions.fixed(), 500, 0)
    biases = np.array([imu.bias(second) for second in range(500)])
    assert biases[0] == pytest.approx((0.1, 0, 0))
    assert np.diff(biases, axis=0).std() == pytest.approx(1e-3, rel=0.1)


def test_an_imu_on_an_arm_feels_the_centripetal_pull():
    sample = next(SimulatedImu(Imu(accel_noise=0), motions.pan(2.0, radius=0.5), 1, 0).samples(0))
    assert sample.accel == pytest.approx((-(2.0**2) * 0.5, 0, GRAVITY), abs=1e-3)


def test_fast_turns_reach_350_degrees_a_second():
    motion = motions.fast_turns()
    fastest = max(np.linalg.norm(camera_rate(motion, t)) for t in np.arange(0, 1, 0.01))
    assert math.degrees(fastest) == pytest.approx(350, rel=0.03)


def test_the_recording_is_in_order_and_keeps_the_bias_to_itself():
    recording = simulate(camera(32, 32), imu=Imu(bias=(0.1, 0, 0), time_offset=0.02)).recording()
    readings = list(recording.readings())
    stamps = [each.stamp_ns for each in readings]
    assert stamps == sorted(stamps)
    assert [each.stamp_ns for each in readings if isinstance(each, Frame)] == recording.truth.stamps_ns.tolist()
    assert recording.truth.stamps_ns[0] == START_NS
    assert isinstance(readings[0], ImuSample)
    assert isinstance(readings[-1], ImuSample)
    assert (recording.calibration.gyro.bias.any(), recording.calibration.gyro.time_offset) == (False, 0)


@pytest.mark.parametrize("parts", [{"duration": 0}, {"frame_rate": math.nan}, {"scene": ()}, {"seed": -1}])
def test_a_senseless_scenario_is_refused(parts):
    with pytest.raises(InputError, match="a scenario needs"):
        simulate(**parts)
