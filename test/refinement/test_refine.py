from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.benchmarks.odometry import consistency, live, sensors
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.estimation.problem import Problem
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.pose_fusion import PoseFusion
from gyro_feature_tracker.refinement import refine
from gyro_feature_tracker.refinement.piece import Piece
from gyro_feature_tracker.results.trajectory_error import compare
from gyro_feature_tracker.sensors import Frame
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

WAVED = Scenario(camera(320, 200), 7.0, 10.0, motion=motions.hand_held(0.5, 0.6, 0.25), imaging=Imaging(noise=3.0))


def tracked(scenario, spoil=lambda reading: reading):
    simulation = Simulation(scenario)
    pipeline = Pipeline(simulation.recording().calibration, Settings(), Notices(), refines=True)
    for _ in pipeline.run(map(spoil, simulation.readings())):
        pass
    return pipeline, simulation.truth()


def too_far(reading):
    return replace(reading, depth=reading.depth * np.float32(1.04)) if isinstance(reading, Frame) else reading


@pytest.fixture(scope="module")
def waved():
    return tracked(WAVED)


def test_it_betters_the_rotation_and_its_points_are_where_the_tracks_saw_them(waved):
    pipeline, truth = waved
    before = compare(pipeline.recorded().trajectory, truth)
    scene = pipeline.refine()
    after = compare(final := pipeline.trajectory(), truth)
    assert after.rotation_rms_deg < before.rotation_rms_deg
    assert after.ate_m < 0.005
    assert scene.keyframes.poses == pytest.approx(final.at(scene.keyframes.stamps_ns).poses)
    poses = scene.keyframes.poses[scene.keyframe_of]
    rays = np.einsum("ni,nij->nj", scene.points[scene.point_of] - poses[:, :3, 3], poses[:, :3, :3])
    assert len(scene.points) > 300
    assert np.linalg.norm(scene.camera.project(rays) - scene.pixels, axis=1).mean() < 0.3


def test_pieces_join_without_a_seam(waved, monkeypatch):
    pipeline, truth = waved
    monkeypatch.setattr(refine, "_MOST", 12)
    refined = refine.refine(pipeline.recorded(), lambda _: None)
    assert len(refined.structures) > 2
    assert compare(refined.trajectory, truth).ate_m < 0.01
    assert compare(refined.trajectory, truth).rpe_m < 0.002


def test_a_late_refinement_takes_one_step_and_keeps_it(waved):
    pipeline, truth, shares = *waved, []
    refined = refine.refine(run := pipeline.recorded(), shares.append, lambda: True)
    assert len(shares) <= 2 * len(refined.structures)
    assert compare(refined.trajectory, truth).rotation_rms_deg < compare(run.trajectory, truth).rotation_rms_deg


def test_the_sparse_step_is_the_window_s_dense_one(waved):
    run = waved[0].recorded()
    window = run.record.windows[-1]
    sparse = Piece(window, window.keyframes[8:14], window.prior, run.trajectory, {}).problem
    sparse.bundles = [bundle := max(sparse.bundles, key=lambda each: len(each.landmarks.ids))]
    assert bundle.keyframes.tolist() == list(range(6))
    prior = sparse.prior
    for k in range(1, 6):
        prior = prior.extended(prior.state.extended(sparse.state.take([k])), np.zeros(len(sparse.held)))
    dense = Problem(
        state=sparse.state, prior=prior, optics=sparse.optics, held=sparse.held, noise=sparse.noise,
        landmarks=bundle.landmarks._replace(points=bundle.landmarks.points.copy()), factors=tuple(sparse.factors),
    )  # fmt: skip
    first = sparse.state
    dense.optimize(1, np.inf)
    list(sparse.optimize(1, 0.0))
    moves = [each.state.minus(first) for each in (sparse, dense)]
    assert moves[0] == pytest.approx(moves[1], abs=0.02 * np.abs(moves[1]).max())


def test_the_imu_shows_a_depth_camera_s_scale_and_the_map_gets_it_too():
    pipeline, truth = tracked(replace(WAVED, depth=True), too_far)
    before, rough = compare(pipeline.trajectory(), truth).ate_m, pipeline.anchors()
    pipeline.refine()
    assert compare(pipeline.trajectory(), truth).ate_m < before / 3
    pairs = zip(pipeline.anchors(), rough, strict=True)
    nearer = [np.median(new.landmarks.points[:, 3] / old.landmarks.points[:, 3]) for new, old in pairs]
    assert np.median(nearer) == pytest.approx(1.04, abs=0.015)


def test_at_a_steady_speed_the_depth_keeps_its_scale():
    pipeline, truth = tracked(replace(WAVED, duration=3.0, depth=True, motion=lambda t: motions.look((0.4 * t, 0, 0))))
    pipeline.refine()
    assert compare(pipeline.trajectory(), truth).ate_m < 0.005


def test_a_car_does_not_begin_past_its_landmarks():
    car = consistency._VEHICLES[1]
    run = sensors.scenario(car.motion, 12.0)
    calibration = Calibration(run.camera, GyroModel(run.imu.camera_from_imu), np.array(run.imu.position))
    fusion = PoseFusion(calibration, Settings().changed({"anchors.enabled": False}), Notices(), refines=True)
    list(live.feed(fusion, sensors.synthetic(run, car.roadside(12.0, 0), 60.0)))
    recorded = fusion.recorded()
    window = recorded.record.windows[-1]
    problem = Piece(window, window.keyframes[20:], window.prior, recorded.trajectory, {}).problem
    list(problem.optimize(1, np.inf))
    assert np.percentile(np.concatenate([fit.chi2 for fit in problem.fits]), 90) < 3


def test_without_a_scale_the_position_holds_and_there_are_still_points():
    pipeline, truth = tracked(replace(WAVED, duration=3.0, imu=None))
    assert len(pipeline.refine().points) > 100
    assert not pipeline.trajectory().poses[:, :3, 3].round(9).any()
    assert compare(pipeline.trajectory(), truth).rotation_rms_deg < 0.2
