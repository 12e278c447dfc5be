"""A bag with one fault of a driver, from the file to the poses: every frame gets a true one, and the cause is named."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.messages import standard
from gyro_feature_tracker.pipeline import Pipeline
from gyro_feature_tracker.recordings.bag_writer import IMU_FRAME, mountings
from gyro_feature_tracker.recordings.bags.writer import CAMERA_FRAME, BagWriter, stamped, transforms
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import SECOND_NS, Frame
from test.nodes import scene

FRAMES = 50
STAMPS_NS = [scene.START_NS + index * scene.FRAME_NS for index in range(FRAMES)]
TRUTH = np.array([scene.travelling(index / 20) for index in range(FRAMES)])
CROPPED = replace(scene.CAMERA, width=240, height=200, cx=scene.CAMERA.cx - 60, cy=scene.CAMERA.cy - 10)
NED_FROM_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def showing(index, frame):
    return replace(frame, image=scene.frame(STAMPS_NS[index], travel=True).image)


def restamped(reading, seconds):
    return replace(reading, stamp_ns=reading.stamp_ns + seconds * SECOND_NS)


def stepped_back(at, reading):
    return restamped(reading, -5 * (at >= 30))


def spiked(at, sample):
    return replace(sample, gyro=sample.gyro + (round(5 * at) % 15 == 7) * 3.0 * np.eye(3)[int(at) % 3])


def with_ned(at, sample):
    world_from_imu = scene.travelling(at / 20)[:3, :3] @ scene.IMU.camera_from_imu
    return replace(sample, world_from_imu=so3.to_quaternion(NED_FROM_ENU @ world_from_imu))


def cropped(at, frame):
    return replace(frame, image=frame.image[10:210, 60:300], camera=CROPPED) if at >= 30 else frame


def zero_k(at, info):
    return replace(info, k=np.zeros(9))


def zeros_at_first(at, info):
    return replace(info, k=np.zeros(9), p=np.zeros(12)) if at < 5 else info


FAULTS = {
    "stamps jumped 3600 s": {"frame": lambda at, frame: restamped(frame, 3600 * (20 <= at < 26))},
    "clock stepped 5 s back": {"frame": stepped_back, "sample": stepped_back},
    "is frozen": {"frame": lambda at, frame: showing(28, frame) if 28 < at < 43 else frame},
    "sends pictures twice": {"frame": lambda at, frame: showing(at - at % 2, frame)},
    "gyro has spikes": {"sample": spiked},
    "north-east-down": {"sample": with_ned},
    "changed the lens": {"frame": cropped},
    "have no lens": {"info": zeros_at_first},
    "taken from its P": {"info": zero_k},
}


def unchanged(_, each):
    return each


def write(path, frame=unchanged, sample=unchanged, info=unchanged):
    """Each change takes the time in frames. A message is logged when it was really taken."""
    samples = scene.imu_samples(STAMPS_NS[0] - scene.FRAME_NS, STAMPS_NS[-1] + scene.FRAME_NS, 100, travel=True)
    with closing(BagWriter(path)) as bag:
        bag.write("/tf_static", samples[0].stamp_ns, transforms(0, *mountings(scene.CALIBRATION)))
        for true in sorted(
            samples + [scene.frame(at, travel=True) for at in STAMPS_NS], key=lambda each: each.stamp_ns
        ):
            at = (true.stamp_ns - scene.START_NS) / scene.FRAME_NS
            if isinstance(true, Frame):
                sent = frame(round(at), true)
                lens, image = (
                    stamped(f"sensor_msgs/msg/{kind}", sent.stamp_ns, CAMERA_FRAME) for kind in ("CameraInfo", "Image")
                )
                standard.fill_camera_info(lens, sent.camera or scene.CAMERA)
                standard.fill_image(image, np.ascontiguousarray(sent.image), "mono8")
                bag.write("/camera_info", true.stamp_ns, info(at, lens))
                bag.write("/image", true.stamp_ns, image)
            else:
                standard.fill_imu(message := stamped("sensor_msgs/msg/Imu", 0, IMU_FRAME), sample(at, true), IMU_FRAME)
                bag.write("/imu", true.stamp_ns, message)


def rms(errors):
    return np.linalg.norm(errors) / len(errors) ** 0.5


@pytest.mark.parametrize("words", FAULTS)
def test_the_poses_are_true_and_one_warning_names_the_cause(tmp_path, words):
    write(tmp_path / "bag", **FAULTS[words])
    recording = open_recording(tmp_path / "bag")
    pipeline = Pipeline(recording.calibration, Settings(), recording.notices)
    live = [each.pose for each in pipeline.run(recording.readings())]
    (warning,) = recording.notices.lines()
    assert words in warning
    assert [each.stamp_ns for each in live] == pytest.approx(STAMPS_NS, abs=1e6, rel=0)
    assert live[-1].has_position
    final = pipeline.trajectory().poses
    found, true = (np.linalg.solve(each[0], each) for each in (final, TRUTH))
    turns = [so3.angle(each[:3, :3]) for each in np.linalg.solve(true, found)]
    tilts, misses = final[:, 2, :3] - TRUTH[:, 2, :3], (found - true)[:, :3, 3]
    assert np.degrees(rms(turns)) < 1
    assert np.degrees(rms(tilts)) < 1
    assert rms(misses) < 0.05
