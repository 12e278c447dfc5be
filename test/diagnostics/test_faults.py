"""One wrong part at a time, through the bridge and the whole pose_fusion stage: that part is named, and no other."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.diagnostics.scale import ScaleCheck
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.estimation.observations import Ranges
from gyro_feature_tracker.estimation.rig import Rig as Believed
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.bridge import ImuBridge
from gyro_feature_tracker.inertial.gyro_flow import GyroFlow
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.inertial.noise import ImuNoise
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.pose_fusion import PoseFusion
from gyro_feature_tracker.sensors import Frame, ImuSample
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imu
from test.nodes import scene
from test.rig import Rig

RIG = Rig(motions.hand_held(travel=0.3, hertz=0.4), Imu(rate=200, bias=(0.01, -0.02, 0.02)), seconds=5)
CAMERA, MOUNTING = RIG.camera, RIG.imu.camera_from_imu
SETTINGS = Settings().changed({"anchors.enabled": False})


@cache
def tracks():
    return list(RIG.tracks())


def run(camera=CAMERA, mounting=MOUNTING, gyro=lambda rate: rate, accel=lambda force: force, during=(-1, np.inf)):
    """The warnings, and for each frame the gyro's model and the degrees by which `odom` is not level."""
    notices, model, samples = Notices(), GyroModel(mounting), RIG.samples[::-1]
    bridge, flow = ImuBridge(SETTINGS.imu, notices), GyroFlow(model, SETTINGS.gyro, Notices())
    fusion, frames = PoseFusion(Calibration(camera, model), SETTINGS, notices), []
    for stamp_ns, seen, attitude in zip(RIG.stamps_ns, tracks(), RIG.attitudes, strict=True):
        while samples and samples[-1].stamp_ns < stamp_ns + 150_000_000:
            raw = samples.pop()
            is_spoiled = during[0] < (raw.stamp_ns - RIG.stamps_ns[0]) / 1e9 < during[1]
            for sample in bridge.push(replace(raw, gyro=gyro(raw.gyro), accel=accel(raw.accel)) if is_spoiled else raw):
                flow.add_imu(sample)
                fusion.add_imu(sample)
        seen = replace(seen, bearings=camera.unproject(seen.points))
        pose = fusion.process(Frame(stamp_ns, np.zeros((16, 16), np.uint8)), flow.motion(stamp_ns), seen)
        if model := fusion.recalibrate():
            bridge.update(model)
            flow.update(model)
        frames.append((fusion.gyro, np.degrees(np.linalg.norm(pose.odom_from_camera[2, :3] - attitude[2]))))
    fusion.finish()
    return notices, frames


@pytest.mark.parametrize(
    ("fault", "kind", "words"),
    [
        ({"camera": replace(CAMERA, model="fisheye", distortion=())}, "lens_model", "does not fit its calibration"),
        ({"camera": replace(CAMERA, fx=2 * CAMERA.fx, fy=2 * CAMERA.fy)}, "lens_model", "a focal length of"),
        ({"gyro": lambda rate: 0.7 * rate}, "gyro_scale", "times the rate"),
        ({"accel": np.negative}, "accel_sign", "upside down"),
        ({"accel": lambda force: force[[1, 0, 2]] * (1, -1, 1)}, "accel_axes", "not the gyro's"),
        ({"accel": lambda force: 2 * force}, "accel_unit", "times gravity"),
    ],
    ids=["lens model", "focal length", "gyro scale", "accelerometer sign", "its axes", "its scale"],
)
def test_the_wrong_part_is_named(fault, kind, words):
    notices, _ = run(**fault)
    assert list(notices.texts) == [kind]
    assert words in notices.texts[kind]


def test_a_wrong_lens_does_not_keep_a_wrong_gyro_from_being_found():
    notices, frames = run(replace(CAMERA, fx=1.1 * CAMERA.fx, fy=1.1 * CAMERA.fy), gyro=np.degrees, during=(2.5, 9))
    assert {"lens_model", "gyro_unit"} <= notices.texts.keys()
    assert frames[-1][0].scale == pytest.approx(np.radians(1), rel=0.05)


def test_sound_sensors_are_not_blamed():
    assert not run()[0].texts


def test_a_short_disagreement_does_not_cost_a_proven_model():
    notices, frames = run(gyro=lambda rate: rate + 0.3, during=(3.4, 4.0))
    assert all(model.usable for model, _ in frames)
    assert not notices.texts


@pytest.mark.parametrize("fault", [{"mounting": MOUNTING.T.copy()}, {"gyro": np.degrees}], ids=["mounting", "unit"])
def test_odom_is_level_within_a_second_of_a_correction(fault):
    _, frames = run(**fault)
    scale = np.radians(1) if "gyro" in fault else 1
    is_right = [
        model.usable and so3.angle(model.camera_from_imu.T @ MOUNTING) < 0.2 and abs(model.scale / scale - 1) < 0.3
        for model, _ in frames
    ]
    assert max(tilt for _, tilt in frames[is_right.index(True) + 20 :]) < 2


@pytest.mark.parametrize("since", [0.0, 0.15])
def test_the_pose_follows_the_images_until_a_gyro_in_degrees_is_put_right(since):
    """Over the first keyframe's interval, 57 times this motion is the true turn and a whole one more."""

    def readings():
        for stamp_ns in range(scene.START_NS + scene.FRAME_NS, scene.START_NS + 23 * scene.FRAME_NS, scene.FRAME_NS):
            yield from scene.imu_samples(stamp_ns - scene.FRAME_NS, stamp_ns, 100)
            yield scene.frame(stamp_ns)

    def spoiled(each):
        is_spoiled = isinstance(each, ImuSample) and each.stamp_ns > scene.START_NS + since * 1e9
        return replace(each, gyro=np.degrees(each.gyro)) if is_spoiled else each

    results = list(Pipeline(scene.CALIBRATION, SETTINGS, Notices()).run(map(spoiled, readings())))
    assert results[-2].gyro.scale == pytest.approx(np.radians(1), rel=0.1)
    results = results[:18]  # then the vertical, which began with the faulty gyro, is put right
    found = np.array([each.pose.odom_from_camera[:3, :3] for each in results])
    true = np.array([scene.true_pose(each.frame.stamp_ns)[:3, :3] for each in results])
    assert max(map(so3.angle, (found[0].T @ found).swapaxes(1, 2) @ true[0].T @ true)) < np.radians(1.5)


@pytest.mark.parametrize("ratio", [1, 0.2, 1.3, 1000])
def test_a_depth_scale_that_the_imu_contradicts_is_named_with_its_factor(ratio):
    check, samples, rng = ScaleCheck(notices := Notices()), RIG.samples[::-1], np.random.default_rng(0)
    rig = Believed.of(Calibration(CAMERA, GyroModel(MOUNTING), np.array(RIG.imu.position), ImuNoise()))
    for stamp_ns, seen, pose in zip(RIG.stamps_ns, tracks(), RIG.poses, strict=True):
        while samples and samples[-1].stamp_ns < stamp_ns + 20_000_000:
            check.add_imu(samples.pop())

        def measure(ids, *_, pose=pose):
            rhos = rng.normal(1, 0.01, len(ids)) / np.linalg.norm(RIG.points[ids] - pose[:3, 3], axis=1) / ratio
            return Ranges(rhos, 0.01 * rhos)

        check.add_ranges(stamp_ns, seen, measure, rig, is_stereo=False)
    said = [float(line.split("reads ")[1].split()[0]) for line in notices.lines()]
    assert said == ([] if ratio == 1 else [pytest.approx(ratio, rel=0.05)])
