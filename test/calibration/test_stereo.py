"""The second camera, from each kind of file and from each driver's camera_info."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import yaml

from gyro_feature_tracker.calibration.files import load_calibration, save_calibration
from gyro_feature_tracker.calibration.stereo import DriverCamera, from_driver
from gyro_feature_tracker.errors import Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.geometry import se3, so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.stereo import SecondCamera
from gyro_feature_tracker.inertial.gyro_model import GyroModel
from gyro_feature_tracker.messages.standard import fill_pair_info, read_camera_info, read_driver_camera
from gyro_feature_tracker.recordings.bags.writer import stamped
from gyro_feature_tracker.recordings.open import open_recording

LEFT, RIGHT = (Camera.pinhole(640, 480, fx, fx, 320, 240, (-0.25, 0.07, 0, 0)) for fx in (400, 410))
PAIR = se3.from_parts(so3.exp(np.array((0.01, -0.02, 0.005))), np.array((0.075, 0.001, -0.002)))
OURS = Calibration(LEFT, GyroModel(so3.exp(np.ones(3))), np.array((0.01, 0.02, 0)), right=SecondCamera(RIGHT, PAIR))


@pytest.mark.parametrize("without", ["nothing", "T_cn_cnm1", "T_cam_imu"])
def test_a_camchain_gives_the_pair_by_either_transform_and_from_either_camera(tmp_path, without):
    save_calibration(path := tmp_path / "camchain.yaml", OURS)
    chain = yaml.safe_load(path.read_text())
    chain["cam1"] = {key: value for key, value in chain["cam1"].items() if key != without} | {"rostopic": "/second"}
    path.write_text(yaml.safe_dump(chain))
    for topic, camera, place in ((None, RIGHT, PAIR), ("/second", LEFT, np.linalg.inv(PAIR))):
        right = load_calibration(path, topic=topic).right
        assert right.camera == camera
        assert right.left_from_right == pytest.approx(place)


def test_a_camera_that_looks_another_way_is_no_partner_and_the_base_is_saved(tmp_path):
    rear = SecondCamera(RIGHT, se3.from_parts(so3.exp(np.array((0, np.pi, 0))), np.array((0, 0, -0.3))))
    save_calibration(path := tmp_path / "camchain.yaml", replace(OURS, right=rear, base_from_camera=PAIR))
    assert load_calibration(path).right is None
    assert load_calibration(path).base_from_camera == pytest.approx(PAIR)


@pytest.mark.parametrize(
    ("lines", "baseline"),
    [("Camera.bf: 40.0", 0.1), ("Stereo.b: 0.12", 0.12), ("Camera.bf: 40.0\nDepthMapFactor: 5000", None)],
)
def test_orb_slam_s_rectified_pair_and_not_its_made_up_one(tmp_path, lines, baseline):
    values = {
        "fx": 400.0,
        "fy": 400.0,
        "cx": 320.0,
        "cy": 240.0,
        "k1": 0,
        "k2": 0,
        "p1": 0,
        "p2": 0,
        "width": 640,
        "height": 480,
    }
    lens = "".join(f"Camera.{key}: {value}\n" for key, value in values.items())
    (path := tmp_path / "orb.yaml").write_text(f"%YAML:1.0\n{lens}{lines}\n")
    right = load_calibration(path).right
    assert (right and right.left_from_right[0, 3]) == pytest.approx(baseline)


def test_the_real_euroc_files_agree_on_the_pair(data):
    first = load_calibration(data / "calibration/openvins-euroc.yaml").right
    second = open_recording(data / "euroc-mh01-stereo").calibration.right
    assert first.left_from_right[:3, 3] == pytest.approx((0.110, 0, 0.001), abs=0.001)
    assert second.left_from_right == pytest.approx(first.left_from_right, abs=1e-4)


def info(camera, tx=0.0, rotation=None, *, rectified=False):
    p = np.array((400.0, 0, 320, 400 * tx, 0, 400, 240, 0, 0, 0, 1, 0))
    return DriverCamera.of(camera, (np.eye(3) if rotation is None else rotation).ravel(), p, rectified=rectified)


def along_x(metres):
    return se3.from_parts(np.eye(3), np.array((metres, 0.0, 0)))


def rectifying():
    """The R of each raw camera: the rectified x axis is the baseline."""
    left = so3.between(PAIR[:3, 3] / np.linalg.norm(PAIR[:3, 3]), np.array((1.0, 0, 0)))
    return left, left @ PAIR[:3, :3]


FLAT, LENGTH = replace(LEFT, distortion=()), np.linalg.norm(PAIR[:3, 3])
DRIVERS = {
    "RealSense, ZED": (info(FLAT, rectified=True), info(FLAT, -0.05, rectified=True), along_x(0.05), along_x(0.05)),
    "camera_calibration": (info(LEFT, 0, rectifying()[0]), info(RIGHT, -LENGTH, rectifying()[1]), None, PAIR),
    "OAK-D": (info(LEFT, -LENGTH, rectifying()[0]), info(RIGHT, 0, rectifying()[1]), along_x(0.075), PAIR),
    "OAK-D 3.x": (info(FLAT, -LENGTH), info(replace(RIGHT, distortion=())), PAIR, PAIR),
    "OAK-D 3.x, lenses alike": (info(FLAT, -LENGTH), info(FLAT), PAIR, PAIR),
    "rectified, beside the raw cameras' TF": (info(FLAT), info(FLAT, -LENGTH), PAIR, along_x(LENGTH)),
    "only TF": (info(LEFT), info(RIGHT), PAIR, PAIR),
    "neither": (info(FLAT), info(FLAT), None, np.eye(4)),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_camera_info_and_tf_as_drivers_send_them(driver):
    left, right, by_tf, truth = DRIVERS[driver]
    assert from_driver(left, right, by_tf, notices := Notices()).left_from_right == pytest.approx(truth, abs=1e-9)
    assert not notices.texts


@pytest.mark.parametrize("pair", [PAIR, np.linalg.inv(PAIR), se3.from_parts(np.eye(3), np.array((0.001, 0.1, 0)))])
def test_our_own_camera_infos_give_the_pair_without_tf(pair):
    infos = [stamped("sensor_msgs/msg/CameraInfo", 0, "") for _ in range(2)]
    for is_right, message in enumerate(infos):
        fill_pair_info(message, LEFT, SecondCamera(RIGHT, pair), is_right=is_right)
    left, right = (read_driver_camera(each, read_camera_info(each), rectified=False) for each in infos)
    assert from_driver(left, right, None, Notices()).left_from_right == pytest.approx(pair, abs=1e-9)
    assert (left.camera.fx, right.camera.fx) == (LEFT.fx, RIGHT.fx)
    assert np.abs(infos[1].p[[3, 7]]).max() == pytest.approx(LEFT.fx * np.linalg.norm(pair[:3, 3]))


def test_orb_slam2_s_raw_pair_unless_the_topic_is_of_rectified_images(tmp_path):
    ks = [np.array([[each.fx, 0, each.cx], [0, each.fy, each.cy], [0, 0, 1.0]]) for each in (LEFT, RIGHT)]
    d, back = np.array([[*LEFT.distortion, 0.0]]), np.linalg.inv(PAIR)
    *rs, left_p, right_p = cv2.stereoRectify(ks[0], d, ks[1], d, (640, 480), back[:3, :3], back[:3, 3:].copy())[:4]
    lens = {"fx": left_p[0, 0], "fy": left_p[1, 1], "cx": left_p[0, 2], "cy": left_p[1, 2], "bf": -right_p[0, 3]}
    text = "%YAML:1.0\n" + "".join(f"Camera.{key}: {value}\n" for key, value in lens.items())
    text += "".join(f"{name}.width: 640\n{name}.height: 480\n" for name in ("Camera", "LEFT", "RIGHT"))
    for side, k, r, p in zip(("LEFT", "RIGHT"), ks, rs, (left_p, right_p), strict=True):
        for name, matrix in zip("KDRP", (k, d, r, p), strict=True):
            text += f"{side}.{name}: !!opencv-matrix\n   rows: {len(matrix)}\n   cols: {matrix.shape[1]}\n   dt: d\n"
            text += f"   data:{matrix.ravel().tolist()}\n"  # with no space, as in ORB-SLAM2's own file
    (path := tmp_path / "orb.yaml").write_text(text)
    raw, rectified = load_calibration(path), load_calibration(path, topic="/left/image_rect")
    assert (raw.camera.fx, raw.right.camera.fx, raw.camera.distortion[0]) == (400, 410, -0.25)
    assert raw.right.left_from_right == pytest.approx(PAIR, abs=1e-6)
    assert rectified.camera.fx == left_p[0, 0]
    assert rectified.right.left_from_right == pytest.approx(along_x(LENGTH))


def test_two_baselines_that_differ_are_named():
    found = from_driver(info(FLAT), info(FLAT, -0.05), along_x(0.095), notices := Notices())
    assert found.baseline == pytest.approx(0.05)
    assert "0.05 m by camera_info and 0.095 m by TF" in notices.texts["two baselines"]
