"""The window learns each block of a rig that was given wrongly, and loses none of it."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.estimation.blocks import ACCEL_GAIN, ACCEL_OFFSET, LENS, LEVER, READOUT
from gyro_feature_tracker.estimation.factors.factor import Noise
from gyro_feature_tracker.estimation.problem import Problem
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.odometry.odometry import Odometry
from gyro_feature_tracker.odometry.window import Window
from gyro_feature_tracker.simulation import motions

from .world import IMU, World

PINHOLE = Camera.pinhole(752, 480, 458, 457, 367, 248, (-0.28, 0.07, 0, 0))
FISHEYE = Camera.fisheye(512, 512, 190, 190, 255, 257, (0.003, 0.001, -0.002, 0))
WORLD = World(motions.hand_held(turn=0.7, travel=0.3, hertz=0.4), 5, camera=PINHOLE)
WRONG_LENS = replace(PINHOLE, fx=472, fy=471, cx=375, cy=242, distortion=(-0.26, 0.065, 0, 0))


def learn(world=WORLD, **given):
    run = world.run(Odometry(world.rig(**given)))
    assert run.final().ate_m < 0.01
    return run.odometry.rig


def assert_covered(rig, block, true, within):
    assert rig.widened == {block}
    assert (np.abs(rig.mean[block.at] - true) < np.minimum(4 * rig.sigmas(block), within)).all()


def test_a_rig_that_is_right_keeps_its_priors():
    odometry = WORLD.run().odometry
    assert not odometry.rig.widened
    assert not odometry.replays


@pytest.mark.parametrize(
    ("true", "given"),
    [(PINHOLE, WRONG_LENS), (PINHOLE, Camera.guessed(752, 480)), (FISHEYE, Camera.guessed(512, 512))],
    ids=["another camera's", "none, for a pinhole", "none, for a fisheye"],
)
def test_the_lens(true, given):
    assert learn(replace(WORLD, camera=true), camera=given).camera.distance_to(true) < 0.001 < given.distance_to(true)


@pytest.mark.parametrize("seconds", [0.03, -0.015])
def test_a_readout_that_was_not_told(seconds):
    world = replace(WORLD, camera=replace(PINHOLE, readout_time=seconds))
    assert_covered(learn(world, camera=PINHOLE), READOUT, seconds, 0.002)


def test_a_wrong_lever():
    assert_covered(learn(imu_position=np.add(IMU.position, (0.3, 0, -0.1))), LEVER, IMU.position, 0.01)


def test_an_accelerometer_s_zero():
    world = replace(WORLD, imu=replace(IMU, accel_bias=(0, 1, 3)))
    assert_covered(learn(world), ACCEL_OFFSET, (0, 1, 3), 0.2)


def test_an_accelerometer_s_gains():
    gains, brisk = np.array((1.1, 0.9, 1)), motions.hand_held(turn=1.0, travel=0.3, hertz=0.6)
    world = replace(WORLD, motion=brisk, spoil_sample=lambda _, sample: replace(sample, accel=gains * sample.accel))
    assert np.exp(-learn(world).mean[ACCEL_GAIN.at]) == pytest.approx(gains, abs=0.015)


def test_the_noise_of_tracks_that_are_worse_than_they_say():
    rng = np.random.default_rng(0)
    world = replace(WORLD, spoil_pixels=lambda seconds, ids, pixels: pixels + rng.normal(0, 0.6, pixels.shape))
    assert 1.4 < learn(world).noise[Noise.TRACKS] < 2.5  # they are 2.5 times as bad


def test_a_new_window_goes_on_with_what_the_last_one_learned():
    world = replace(WORLD, seconds=5, spoil_pixels=lambda seconds, ids, pixels: pixels * (np.nan if seconds > 3 else 1))
    world = replace(world, spoil_sample=lambda seconds, sample: sample if seconds < 3 else None)
    run = world.run(Odometry(world.rig(camera=WRONG_LENS)))
    assert run.statuses[-1] == "lost"
    assert run.odometry.rig.camera.distance_to(PINHOLE) < 0.001
    assert run.odometry.rig.sigmas(LENS)[0] < 0.003


def test_a_block_that_the_motion_hides_is_not_saved():
    saved = replace(WORLD, motion=motions.hand_held(turn=0, hertz=0.4), seconds=3).run().odometry.rig.calibration()
    assert LEVER.name not in saved.sigmas
    assert "time_offset" in saved.sigmas


def test_no_step_raises_the_cost(monkeypatch):
    steps, go_to = [], Problem._go_to

    def watched(problem, state, points, cost):
        steps.append(cost - problem.cost)
        go_to(problem, state, points, cost)

    monkeypatch.setattr(Problem, "_go_to", watched)
    learn(replace(WORLD, seconds=2), camera=WRONG_LENS)
    assert len(steps) > 30
    assert max(steps) <= 0


def test_marginalizing_counts_no_observation_twice(monkeypatch):
    """A track that is cut begins its next landmark with the newest observation."""
    newest, add_tracks, marginalize = [], Window.add_tracks, Window.marginalize

    def folded(window, system, state, landmarks):
        newest.append((landmarks.seen[:, -1].sum(), window.landmarks.seen[:, [0, -1]].all(axis=1).sum()))
        return add_tracks(window, system, state, landmarks)

    def watched(window, index):
        with monkeypatch.context() as patch:
            patch.setattr(Window, "add_tracks", folded)
            return marginalize(window, index)

    monkeypatch.setattr(Window, "marginalize", watched)
    learn(replace(WORLD, seconds=3))
    counted, spanning = np.sum(newest, axis=0)
    assert counted == 0 < spanning
