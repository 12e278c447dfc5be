from dataclasses import replace

import cv2
import numpy as np
import pytest

from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.inertial.bridge import ImuBridge
from gyro_feature_tracker.inertial.gyro_flow import GyroFlow
from gyro_feature_tracker.inertial.settings import GyroSettings, ImuSettings
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import SECOND_NS, Frame, ImuSample
from gyro_feature_tracker.simulation.scenario import Imu
from test.rig import Rig

RIG = Rig(imu=Imu(gyro_noise=0.0, bias=(0.02, 0.0, -0.05), time_offset=0.03), seconds=3)


def fed(samples, model=RIG.model):
    notices = Notices()
    bridge, flow = ImuBridge(ImuSettings(), notices), GyroFlow(model, GyroSettings(), notices)
    bridge.update(model)
    for sample in (each for raw in samples for each in bridge.push(raw)):
        flow.add_imu(sample)
    return flow, notices


def test_any_two_frames_give_their_rotation_and_gravity():
    flow, notices = fed(RIG.samples)
    motions = [flow.motion(stamp_ns) for stamp_ns in RIG.stamps_ns]
    assert motions[50].rotation_since(motions[3]) == pytest.approx(RIG.attitudes[50].T @ RIG.attitudes[3], abs=1e-4)
    assert motions[50].up == pytest.approx(RIG.attitudes[50][2], abs=0.06)
    assert not notices.texts


def test_a_calibration_update_is_not_motion():
    flow, _ = fed(RIG.samples)
    before = [flow.motion(stamp_ns) for stamp_ns in RIG.stamps_ns[:40]][-1]
    flow.update(replace(RIG.model, time_offset=0.1, camera_from_imu=np.eye(3)))
    assert so3.angle(flow.motion(before.stamp_ns + 1000).rotation_since(before)) < 1e-5


def test_a_gap_gives_no_rotation_until_the_gyro_is_back():
    start_ns = RIG.stamps_ns[0]
    flow, notices = fed(each for each in RIG.samples if not 1 < (each.stamp_ns - start_ns) / SECOND_NS < 1.4)
    motions = [flow.motion(stamp_ns) for stamp_ns in RIG.stamps_ns]
    assert motions[23].rotation_since(motions[22]) is None
    assert motions[40].rotation_since(motions[10]) is None
    assert motions[40].rotation_since(motions[39]) is not None
    assert list(notices.texts) == ["no_gyro"]


def test_another_clock_is_named():
    flow, notices = fed(replace(each, stamp_ns=each.stamp_ns + 600 * SECOND_NS) for each in RIG.samples)
    assert flow.motion(RIG.stamps_ns[0]).rate is None
    assert "another clock" in notices.texts["imu_clock"]


def test_on_a_real_pan_the_prediction_has_the_sign_of_the_flow(data):
    recording = open_recording(data / "phone-pan", duration=4.0)
    readings = list(recording.readings())
    flow, _ = fed((each for each in readings if isinstance(each, ImuSample)), recording.calibration.gyro)
    first, second = [each for each in readings if isinstance(each, Frame)][-4:-2]
    earlier, later = flow.motion(first.stamp_ns), flow.motion(second.stamp_ns)
    corners = cv2.goodFeaturesToTrack(first.image, 100, 0.02, 10).reshape(-1, 2)
    seen = cv2.calcOpticalFlowPyrLK(first.image, second.image, corners, None)[0] - corners
    predicted = recording.calibration.camera.predict(corners, later.rotation_since(earlier)) - corners
    assert np.median(np.linalg.norm(predicted - seen, axis=1)) < 0.25 * np.median(np.linalg.norm(seen, axis=1))
