"""The layouts of EuRoC, TUM-VI, TUM RGB-D and the phone logs, with their own headers."""

import math
from contextlib import suppress

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.recordings.open import open_recording
from gyro_feature_tracker.sensors import GRAVITY, CompassHeading, GnssFix

from .samples import MOUNTING, frames, picture, samples, stamp, warnings

LENS = "resolution: [160, 120]\ncamera_model: pinhole\nintrinsics: [{fx}, 100, 80, 60] #fu, fv, cu, cv\n"
SENSOR = (
    "%YAML:1.0\nsensor_type: camera\ncomment: VI-Sensor cam0 (MT9M034)\nT_BS:\n  cols: 4\n  rows: 4\n"
    "  data: [0, 0, 1, 0.1,\n   -1, 0, 0, 0,\n   0, -1, 0, 0,\n   0, 0, 0, 1]\n"
    f"{LENS}distortion_model: radial-tangential\ndistortion_coefficients: [-0.28, 0.07, 0.0002, 1.7e-05]\n"
)
POSE_HEADER = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"


def axes(name, unit):
    return "".join(f", {name}_{axis} [{unit}]" for axis in "xyz")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, np.ndarray):
        cv2.imwrite(str(path), content)
    else:
        path.write_bytes((content if isinstance(content, str) else "\r\n".join(content)).encode())


def asl_folder(root, gain):
    for camera in ("cam0", "cam1"):
        write(
            root / f"mav0/{camera}/data.csv",
            ["#timestamp [ns],filename", *(f"{stamp(i)},{stamp(i)}.png" for i in range(5))],
        )
        for index in range(5):
            write(root / f"mav0/{camera}/data/{stamp(index)}.png", picture(index) * gain)
    header = "#timestamp [ns]" + axes("w_RS_S", "rad s^-1") + axes("a_RS_S", "m s^-2")
    write(root / "mav0/imu0/data.csv", [header, *(f"{stamp(i / 10)},0.1,0.2,0.3,9.8,0,0" for i in range(50))])
    return root


@pytest.fixture
def euroc(tmp_path):
    root = asl_folder(tmp_path / "MH_01_easy", np.uint8(1))
    for camera, fx in (("cam0", 100), ("cam1", 110)):
        write(root / f"mav0/{camera}/sensor.yaml", SENSOR.format(fx=fx))
    header = POSE_HEADER + axes("v_RS_R", "m s^-1") + axes("b_w_RS_S", "rad s^-1") + axes("b_a_RS_S", "m s^-2")
    rows = (f"{stamp(index)},1,2,3,1,0,0,0" + ",0.5" * 9 for index in range(5))
    write(root / "mav0/state_groundtruth_estimate0/data.csv", [header, *rows])
    return root


@pytest.mark.parametrize("inside", ["", "mav0", "mav0/cam0"])
def test_euroc(euroc, inside):
    opened = open_recording(euroc / inside)
    assert [frame.stamp_ns for frame in frames(opened)] == [stamp(index) for index in range(5)]
    assert np.array_equal(frames(opened)[3].image, picture(3))
    assert [*samples(opened)[49].gyro, *samples(opened)[49].accel] == [0.1, 0.2, 0.3, 9.8, 0, 0]
    assert np.array_equal(opened.calibration.gyro.camera_from_imu, MOUNTING)
    assert np.allclose(opened.truth.poses[0, :3], np.column_stack((MOUNTING.T, (1.1, 2, 3))))
    assert not warnings(opened)


def test_tum_vi_and_its_second_camera(tmp_path):
    root = asl_folder(tmp_path / "dataset-room1_512_16", np.uint16(256))
    lens = "T_cam_imu: [0,-1,0,0, 0,0,-1,0, 1,0,0,0, 0,0,0,1]\ndistortion_model: equidistant\n" + LENS
    chain = [
        f"cam{n}:\n{lens.format(fx=100 + n)}distortion_coeffs: [0.003, 0, 0, 0]".replace("\n", "\n  ") for n in (0, 1)
    ]
    write(root / "dso/camchain.yaml", chain)
    write(root / "mav0/mocap0/data.csv", [POSE_HEADER, *(f"{stamp(index)},1,2,3,1,0,0,0" for index in range(5))])
    opened = open_recording(root)
    assert (opened.calibration.camera.model, opened.calibration.camera.fx, len(opened.truth)) == ("fisheye", 100, 5)
    assert np.corrcoef(frames(opened)[0].image.ravel(), picture(0).ravel())[0, 1] > 0.999
    assert open_recording(root / "mav0/cam1").calibration.camera.fx == 101
    assert open_recording(root / "mav0/cam1", calibration=root / "dso/camchain.yaml").calibration.camera.fx == 101


def test_missing_and_broken_frames_are_skipped_and_counted(euroc):
    files = sorted((euroc / "mav0/cam0/data").iterdir())
    files[0].unlink()
    files[2].write_bytes(files[2].read_bytes()[:500])
    files[3].write_bytes(cv2.imencode(".png", picture(3)[:50])[1])
    opened = open_recording(euroc)
    assert [frame.stamp_ns for frame in frames(opened)] == [stamp(1), stamp(4)]
    assert f"{files[0]} does not exist: check the path (3 times)" in warnings(opened)


def test_what_cannot_be_opened_says_why(euroc, tmp_path):
    for path, choices, cause in [
        (euroc, {"image_topic": "/cam"}, "has no topics"),
        (euroc, {"fps": 10}, "leave --fps out"),
        (tmp_path, {}, "name them, such as .*MH_01_easy"),
        (tmp_path / "absent", {}, "does not exist"),
        (euroc / "mav0/imu0/data.csv", {}, "no known format"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_recording(path, **choices)


def tum_folder(root):
    for name, seconds, content in (
        ("rgb", (0.0, 0.033, 0.066, 0.2), np.zeros((480, 640, 3), np.uint8)),
        ("depth", (0.012, 0.04, 0.075), np.full((480, 640), 5000, np.uint16)),
    ):
        stamps = [f"{1305031102 + each:.6f}" for each in seconds]
        write(root / f"{name}.txt", ["# images", "# timestamp filename", *(f"{t} {name}/{t}.png" for t in stamps)])
        for index, text in enumerate(stamps):
            write(root / name / f"{text}.png", content * (index + 1))
    return root


@pytest.mark.parametrize(("name", "fx"), [("rgbd_dataset_freiburg1_xyz", 517.3), ("fr2-desk", 520.9), ("FR3", 535.4)])
def test_tum_rgbd_pairs_depth_by_time_and_knows_the_published_cameras(tmp_path, name, fx):
    opened = open_recording(tum_folder(tmp_path / name))
    found = frames(opened)
    assert [frame.depth[0, 0] for frame in found[:3]] == pytest.approx([1, 2, 3])
    assert (found[1].stamp_ns, found[3].depth, opened.calibration.camera.fx) == (1305031102033000000, None, fx)
    assert "has no depth within 20 ms" in warnings(opened)


def test_another_camera_in_the_tum_layout(tmp_path):
    opened = open_recording(tum_folder(tmp_path / "office"), depth_scale=1000)
    assert "no camera calibration" in warnings(opened)
    assert frames(opened)[0].depth[0, 0] == pytest.approx(5)


LOG = """1, Device, Some Phone, iPhone5,2
2, Heading, 9.9, 80.0, 90.0
3, Gyroscope, 10.0, 0.1, 0.2, 0.3
4, Accelerometer, 10.0, 0.5, 0.0, 0.0
5, Gravity, 10.0, 0.0, -1.0, 0.0
6, Motion, 10.0
\0\0\0\0007, Frame, 10.05, 0, 1.0
8, Gyroscope, 10.1, 0.4, 0.5
9, Frame, 10.15, 1
"""


def phone(folder, log):
    write(folder / "log.txt", log)
    for index in range(3):
        write(folder / f"{index}.jpg", picture(index))
    return open_recording(folder)


@given(st.sampled_from([(",", "."), (";", ","), ("\t", ".")]), st.sampled_from([str, str.upper, str.lower]))
def test_a_phone_log(tmp_path, marks, case):
    opened = phone(tmp_path, case(LOG).translate(str.maketrans(",.", "".join(marks))))
    heading, sample, *found = opened.readings()
    assert heading == CompassHeading(9_900_000_000, math.pi / 2)
    assert [*sample.gyro, *sample.accel / GRAVITY] == pytest.approx([0.1, 0.2, 0.3, -0.5, 1, 0])
    assert [frame.stamp_ns for frame in found] == [10_050_000_000, 10_150_000_000]
    assert opened.calibration.camera.fx == pytest.approx(80 / math.tan(0.5))
    assert "2.jpg has no row" in warnings(opened)
    assert "line 8: not a whole" in warnings(opened)


@given(st.integers(0, len(LOG)), st.text('0123456789,.-e\n\0"x', max_size=6))
def test_a_damaged_phone_log_gives_readings_or_an_input_error(tmp_path, at, damage):
    with suppress(InputError):
        assert frames(phone(tmp_path, LOG[:at] + damage + LOG[at + 2 :]))


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("euroc-mh01", (300, 3190)),
        ("phone-2013A", (223, 507)),
        ("phone-pan", (185, 422)),
        ("phone-street", (115, 502)),
        ("tum-fr1-rpy", (300, 0)),
    ],
)
def test_the_real_folders(data, name, counts):
    opened = open_recording(data / name)
    assert (opened.frame_count, counts[1] and len(samples(opened))) == counts
    first = frames(open_recording(data / name, duration=0.1))[0]
    assert first.image.shape == (opened.calibration.camera.height, opened.calibration.camera.width)
    assert (first.depth is not None) == name.startswith("tum")


def test_a_phone_log_s_fixes_are_read_unless_they_are_declined(tmp_path):
    opened = phone(tmp_path, LOG + "10, Location, 10.1, -43.5, 172.5, 21.0, 5.0, 3.0\n")
    (fix,) = (each for each in opened.readings() if isinstance(each, GnssFix))
    assert [*fix.geodetic, *fix.covariance.diagonal()] == [-43.5, 172.5, 21, 25, 25, 9]
    assert not any(isinstance(each, GnssFix) for each in open_recording(tmp_path, gnss_topic="none").readings())
