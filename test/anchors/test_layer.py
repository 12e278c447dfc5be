"""The anchors above the real odometry."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.alignment.landmarks.estimator import LandmarkEstimator
from gyro_feature_tracker.anchors.layer import AnchorLayer, ForcedPose
from gyro_feature_tracker.anchors.mapper import blank_fixed_tracks
from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.benchmarks.drift import scenarios
from gyro_feature_tracker.benchmarks.maps.size import snapshot
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.odometry.estimate import UNKNOWN_VARIANCE
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu
from gyro_feature_tracker.simulation.simulate import Simulation

from . import places

TOLERANCE = (0.05, 1.0)
SWAYING = motions.hand_held(turn=0.15, travel=0.25, hertz=0.5)


def at(yaw):
    """A sway about a place in the room."""
    return lambda seconds: motions.pose((0.3 * np.cos(yaw), 0.3 * np.sin(yaw), 0), yaw) @ SWAYING(seconds)


@pytest.fixture(scope="module")
def saved():
    """Of two opposite walls, in the truth's frame."""
    return [places.anchor(motions.look(yaw=yaw + turn), 0) for yaw in (0, np.pi) for turn in (-0.2, 0.2)]


def track(saved, scenario):
    simulation = Simulation(scenario)
    pipeline = Pipeline(simulation.recording().calibration, Settings(), Notices(), saved_map=saved)
    return pipeline, [result.pose for result in pipeline.run(simulation.readings())], simulation.truth().poses


@pytest.mark.parametrize("sensors", ["Camera and IMU", "Stereo", "RGB-D"])
def test_each_set_of_sensors_finds_its_place_with_no_hint(saved, sensors):
    pipeline, estimates, truth = track(saved, replace(scenarios.laps(0.3, sensors), motion=at(np.pi)))
    placed = [each.is_placed for each in estimates]
    assert 0 < placed.index(True) == placed.count(False) < 30
    assert estimates[0].map_covariance.diagonal().min() >= UNKNOWN_VARIANCE > 1 > estimates[-1].map_covariance.trace()
    assert (places.miss(estimates[-1].map_from_camera, truth[-1]) < TOLERANCE).all()
    assert (np.max([*map(places.miss, pipeline.trajectory().poses, truth)], axis=0) < TOLERANCE).all()
    np.testing.assert_allclose(pipeline.anchors()[0].map_from_camera, saved[0].map_from_camera, atol=1e-12)


def test_a_forced_pose_holds_in_a_saved_map_until_a_view_corrects_it(saved):
    simulation = Simulation(replace(scenarios.laps(0.3, "RGB-D"), motion=at(np.pi)))
    settings, truth = Settings().changed({"anchors.localize_only": True}), simulation.truth().poses
    pipeline = Pipeline(simulation.recording().calibration, settings, Notices(), saved_map=saved)
    pipeline.force_pose(ForcedPose(rough := motions.pose((0.2, -0.2, 0), 0.1) @ truth[0], 0.25 * np.eye(6)))
    first, *_, last = (result.pose for result in pipeline.run(simulation.readings()))
    assert first.is_placed
    assert first.map_from_camera == pytest.approx(rough)
    assert 1 > first.map_covariance[0, 0] >= 0.25 > 10 * last.map_covariance[0, 0]
    assert (places.miss(last.map_from_camera, truth[-1]) < TOLERANCE).all()
    assert len(pipeline.anchors()) == len(saved)


def test_the_robot_s_own_body_does_not_match_in_another_view():
    simulation = Simulation(scenarios.laps(0.5, "RGB-D"))
    first, later = snapshot(simulation, 0), snapshot(simulation, 30)
    image, fixed_pixels = np.vstack((later.image[:80], first.image[80:])), first.pixels[first.pixels[:, 1] > 80]
    fooled, spared = (
        LandmarkEstimator().register(first.landmarks(), replace(later, image=each), np.eye(4))
        for each in (image, blank_fixed_tracks(image, fixed_pixels))
    )
    assert fooled.earlier_from_later == pytest.approx(np.eye(4), abs=0.01)
    assert spared is None


@pytest.mark.parametrize("imu", [None, Imu()], ids=["no IMU", "an IMU that does not feel it"])
def test_a_robot_that_is_carried_elsewhere_finds_its_place_again(saved, imu):
    staying = Simulation(replace(scenarios.rgbd(3), motion=at(0), imu=imu))
    carried = Simulation(replace(staying.scenario, motion=at(np.pi)))
    readings = (
        first if first.stamp_ns < staying.stamp_ns(20) else second
        for first, second in zip(staying.readings(), carried.readings(), strict=True)
    )
    pipeline = Pipeline(staying.recording().calibration, Settings(), Notices(), saved_map=saved)
    estimates = [result.pose for result in pipeline.run(readings)]
    assert (places.miss(estimates[19].map_from_camera, staying.pose(19)) < TOLERANCE).all()
    assert (places.miss(estimates[-1].map_from_camera, carried.pose(44)) < TOLERANCE).all()
    assert SE3.between(estimates[19].odom_from_camera, estimates[-1].odom_from_camera)[2, 2] > 0.9
    final = pipeline.trajectory().poses
    assert (places.miss(final[10], staying.pose(10)) < TOLERANCE).all()
    assert (places.miss(final[25], carried.pose(25)) < TOLERANCE).all()


def test_work_that_is_put_off_changes_no_result(saved, monkeypatch):
    scenario = replace(scenarios.rgbd(1.5), motion=at(0))
    prompt, expected, _ = track(saved, scenario)
    with monkeypatch.context() as patch:
        patch.setattr(AnchorLayer, "work", lambda _: None)
        late, estimates, _ = track(saved, scenario)
    assert not any(each.is_placed for each in estimates)
    np.testing.assert_equal(*([each.odom_from_camera for each in run] for run in (estimates, expected)))
    late._pose_fusion.anchors.work()
    np.testing.assert_equal(late.trajectory().poses, prompt.trajectory().poses)


@pytest.mark.parametrize(
    ("limits", "copies", "said"),
    [({}, 0, ""), ({"max_count": 4}, 0, "anchors.max_count (4)"), ({"max_memory": 1.0}, 10, "max_memory (1 MB)")],
)
def test_a_full_map_says_so(saved, limits, copies, said):
    simulation, notices = Simulation(replace(scenarios.rgbd(1.5), motion=motions.laps(4.0))), Notices()
    settings = replace(Settings(), anchors=AnchorSettings(**limits))
    pipeline = Pipeline(simulation.recording().calibration, settings, notices)
    pipeline._pose_fusion.anchors = layer = AnchorLayer(settings.anchors, saved * copies, notices=notices)
    list(pipeline.run(simulation.readings()))
    assert layer.is_full == ("map full" in notices.texts) == bool(said)
    assert said in notices.texts.get("map full", "")
