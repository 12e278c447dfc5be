from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.calibration.dialects import NOISE_NAMES
from gyro_feature_tracker.calibration.files import gyro_from_text, gyro_to_text, load_calibration, save_calibration
from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.estimation.calibration import Calibration
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.inertial.gyro_model import GyroModel

VERSION_1 = Path(__file__).parent / "stored" / "version-1.yaml"
"""As the first release wrote it. Never edit it: users have files like it."""
CAMERA = Camera.pinhole(640, 480, 400, 401, 320.5, 240.5, (-0.25, 0.07, 0.001, -0.002))
MOUNTING = np.array([[0.0, -1, 0], [0, 0, -1], [1, 0, 0]])
STORED = Calibration(
    replace(CAMERA, focal_sigma=0.007, readout_time=0.025),
    GyroModel(MOUNTING, np.array([0.01, -0.02, 0.03]), -0.012, 1.02, 0.004, 0.0005, 0.0006, 0.003),
    np.array([0.01, 0.02, 0.03]),
)


def load(folder, text, *args, **kwargs):
    (folder / "file.yaml").write_text(text)
    return load_calibration(folder / "file.yaml", *args, **kwargs)


def test_learned_blocks_are_read_back_and_an_unknown_lever_is_marked(tmp_path):
    learned = Calibration(
        Camera.pinhole(640, 480, 400, 400, 320, 240), GyroModel(np.eye(3)),
        values={"accel_gain": np.array((0.01, -0.02, 0.0))}, sigmas={"accel_gain": np.full(3, 0.002)},
    )  # fmt: skip
    save_calibration(tmp_path / "learned.yaml", learned)
    text, read = (tmp_path / "learned.yaml").read_text(), load_calibration(tmp_path / "learned.yaml")
    assert "lever_known: false" in text
    assert (read.values.keys(), read.sigmas.keys()) == ({"accel_gain"},) * 2
    assert read.values["accel_gain"].tolist() == [0.01, -0.02, 0.0]
    for old, new, cause in (("0.002", "-0.002", "is negative"), ("-0.02", "-20", "which no rig has")):
        (tmp_path / "learned.yaml").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=cause):
            load_calibration(tmp_path / "learned.yaml")


def test_version_1_still_opens():
    np.testing.assert_equal(asdict(load_calibration(VERSION_1)), asdict(STORED))


def test_what_is_written_is_version_1(tmp_path):
    save_calibration(tmp_path / "file.yaml", STORED)
    assert yaml.safe_load((tmp_path / "file.yaml").read_text()) == yaml.safe_load(VERSION_1.read_text())


@given(st.integers(0, 999), st.sampled_from([("pinhole", 4), ("pinhole", 5), ("pinhole", 8), ("fisheye", 4), None]))
def test_a_calibration_is_read_back_exactly(tmp_path, seed, lens):
    rng = np.random.default_rng(seed)
    camera = lens and replace(CAMERA, model=lens[0], distortion=tuple(rng.normal(0, 1e-5, lens[1]).tolist()))
    mounting = Rotation.random(None, seed).as_matrix() if seed % 3 else None
    gyro = GyroModel(mounting, rng.normal(size=3), rng.normal(), trusted=bool(seed % 2))
    save_calibration(tmp_path / "file.yaml", written := Calibration(camera, gyro))
    np.testing.assert_equal(asdict(load_calibration(tmp_path / "file.yaml")), asdict(written))
    np.testing.assert_equal(asdict(gyro_from_text(gyro_to_text(gyro))), asdict(gyro))


@settings(max_examples=100)
@given(st.integers(1, 22), st.sampled_from(["", "[]", "{}", "[[1]]", "x", ".nan", "1e999", "-1", "0", "true", "1e300"]))
def test_any_bad_value_gives_a_usable_calibration_or_an_input_error(tmp_path, line, value):
    lines = VERSION_1.read_text().splitlines()
    lines[line] = f"{lines[line].partition(':')[0]}: {value}" if ":" in lines[line] else f"  - {value}"
    with suppress(InputError):
        calibration = load(tmp_path, "\n".join(lines))
        assert calibration.camera.fx == 400
        assert np.isfinite([calibration.gyro.time_offset, *calibration.gyro.bias]).all()


IMU_FROM_CAMERA = "[0, 0, 1, -0.03, -1, 0, 0, 0.01, 0, -1, 0, 0.02, 0, 0, 0, 1]"
MATRIX = "!!opencv-matrix\n  rows: 4\n  cols: 4\n  dt: d\n  data: " + IMU_FROM_CAMERA
KALIBR_LENS = "resolution: [640, 480]\nintrinsics: [400, 401, 320.5, 240.5]\ndistortion_model: "
VINS_LENS = """%YAML:1.0
model_type: PINHOLE
image_width: 640
image_height: 480
distortion_parameters: {k1: -0.25, k2: 7e-2, p1: 1e-3, p2: -2e-3}
projection_parameters: {fx: 400, fy: 401, cx: 320.5, cy: 240.5}
"""
ORB_LENS = "%YAML:1.0\nCamera.type: PinHole\nCamera.width: 640\nCamera.height: 480\n" + "".join(
    f"Camera1.{key}: {value}\n"
    for key, value in zip(
        ["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2"], (400, 401, 320.5, 240.5, *CAMERA.distortion), strict=True
    )
)
COEFFICIENTS = "[-0.25, 0.07, 0.001, -0.002]"
K = "[400, 0, 320.5, 0, 401, 240.5, 0, 0, 1]"
DIALECTS = {
    "Kalibr": VERSION_1.read_text().partition("  gyro_feature_tracker")[0],
    "OpenVINS": f"{KALIBR_LENS}radtan\ndistortion_coeffs: {COEFFICIENTS}\nT_imu_cam: {IMU_FROM_CAMERA}",
    "EuRoC": f"{KALIBR_LENS}radial-tangential\ndistortion_coefficients: {COEFFICIENTS}\nT_BS: {MATRIX}",
    "VINS-Mono": VINS_LENS + "extrinsicRotation: [0,0,1,-1,0,0,0,-1,0]\nextrinsicTranslation: [-0.03, 0.01, 0.02]",
    "VINS-Fusion": f"cam0_calib: lens.yaml\nbody_T_cam0: {MATRIX}",
    "ORB-SLAM3": f"{ORB_LENS}IMU.T_b_c1: {MATRIX}",
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_s_transform_is_turned_our_way(tmp_path, dialect):
    (tmp_path / "lens.yaml").write_text(VINS_LENS)
    calibration = load(tmp_path, DIALECTS[dialect])
    assert calibration.camera == CAMERA
    assert np.allclose(calibration.camera_from_imu_pose(), STORED.camera_from_imu_pose())


@pytest.mark.parametrize(
    ("text", "model"),
    [
        (f"width: 640\nheight: 480\ndistortion_model: plumb_bob\nD: {COEFFICIENTS}\nK: {K}\n---\n", "pinhole"),
        (f"width: 640\nheight: 480\ndistortion_model: equidistant\nd: {COEFFICIENTS}\nk: {K}", "fisheye"),
        (
            f"image_width: 640\nimage_height: 480\nfisheye_model: 1\ncamera_matrix: {K}\n"
            f"distortion_coefficients: {COEFFICIENTS}",
            "fisheye",
        ),
    ],
)
def test_a_lens_alone_keeps_the_known_gyro(tmp_path, text, model):
    calibration = load(tmp_path, text, STORED)
    assert calibration.camera == replace(CAMERA, model=model)
    assert calibration.gyro is STORED.gyro


def test_vins_gives_its_offset_and_readout_and_no_placeholder_mounting(tmp_path):
    extra = "\nestimate_extrinsic: 2\ntd: 0.02\nrolling_shutter: 1\nrolling_shutter_tr: 0.033"
    calibration = load(tmp_path, DIALECTS["VINS-Mono"] + extra)
    assert (calibration.gyro.time_offset, calibration.camera.readout_time) == (0.02, 0.033)
    assert calibration.gyro.camera_from_imu is None


@pytest.mark.parametrize(
    ("topic", "fx", "warnings"), [("/right", 500, 0), ("/rig/cam1/image", 500, 0), (None, 400, 0), ("/other", 400, 1)]
)
def test_the_camera_of_a_chain_is_chosen_by_topic(tmp_path, topic, fx, warnings):
    first = DIALECTS["Kalibr"]
    chain = first + first.replace("cam0", "cam1").replace("400.0", "500.0") + "  rostopic: /right"
    notices = Notices()
    assert load(tmp_path, chain, topic=topic, notices=notices).camera.fx == fx
    assert len(notices.lines()) == warnings


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version: 1", "format_version: 2", "reads up to 1: upgrade"),
        ("model: pinhole", "model: scaramuzza", "lens model 'scaramuzza' is not supported"),
        ("model: pinhole", "model: ds", "intrinsics has 4 numbers: give 6"),
        ("radtan", "fov", "lens model 'fov with 4 coefficients' is not supported"),
        ("[0.0, -1.0,", "[0.0, 1.0,", "T_cam_imu is not a rotation"),
        ("[0.0, 0.0, 0.0, 1.0]", "[0.1, 0.2, 0.3, 1.0]", "is it transposed"),
        ("[400.0, 401.0, 320.5, 240.5]", "[400,0, 401,0, 320,5, 240,5]", "intrinsics has 8 numbers"),
        ("timeshift_cam_imu", "time_shift_cam_imu", "did you mean timeshift_cam_imu"),
        ("gyro_bias", "gyro_bais", "did you mean gyro_bias"),
        ("  resolution: [640, 480]\n", "", "cam0.resolution is missing"),
        ("[640, 480]", "[64000, 48000]", "out of range"),
        ("cam0", "robot", "no camera calibration was found"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"file.yaml: .*{cause}"):
        load(tmp_path, VERSION_1.read_text().replace(old, new))


def test_images_of_another_size_scale_the_camera_only_if_they_have_its_shape():
    notices = Notices()
    assert STORED.camera_for(320, 240, notices).fx == 200
    assert "scaled" in notices.lines()[0]
    with pytest.raises(InputError, match="752x480 and the calibration is for 640x480"):
        STORED.camera_for(752, 480, notices)


@pytest.mark.parametrize(("name", "pixels"), [("openvins", 1e-9), ("orbslam3", 1e-9), ("vins-mono", 6)])
def test_the_real_euroc_files_agree(data, name, pixels):
    own = load_calibration(data / "euroc-mh01/mav0/cam0/sensor.yaml")
    other = load_calibration(data / f"calibration/{name}-euroc.yaml")
    assert np.allclose(other.camera_from_imu_pose(), own.camera_from_imu_pose(), atol=1e-9)
    assert own.camera_from_imu_pose()[0, 1] == pytest.approx(0.99956, abs=1e-5)
    # VINS-Mono's authors calibrated the lens themselves.
    points = [(0, 0, 1), (0.3, 0.2, 1), (-0.3, -0.2, 1)]
    assert np.abs(other.camera.project(points) - own.camera.project(points)).max() < pixels


def test_the_other_real_files(data):
    kalibr = load_calibration(data / "calibration/kalibr-camchain-imucam.yaml")
    assert (kalibr.gyro.time_offset, kalibr.gyro.camera_from_imu[0, 1]) == pytest.approx((-0.0342254, -0.4076337))
    assert load_calibration(data / "calibration/openvins-fisheye.yaml").camera.model == "fisheye"
    assert load_calibration(data / "calibration/ros-camera-info.yaml").camera.fx == 438.783367


@pytest.mark.parametrize("name", ["kannala_brandt", "Kannala-Brandt", "KannalaBrandt8", "pinhole-equi"])
def test_a_fisheye_by_any_of_its_names(tmp_path, name):
    lens = f"resolution: [640, 480]\nintrinsics: [400, 401, 320.5, 240.5]\ndistortion_coeffs: {COEFFICIENTS}\n"
    info = f"width: 640\nheight: 480\ndistortion_model: {name}\nd: {COEFFICIENTS}\nk: {K}"
    for text in (f"{lens}distortion_model: {name}", f"{lens}camera_model: {name}", info):
        assert load(tmp_path, text).camera == replace(CAMERA, model="fisheye")
    assert replace(CAMERA, model="kannala_brandt").model == "fisheye"


@pytest.mark.parametrize(("topic", "fx"), [("/robot/right/image_raw", 500), ("/right/image_mono", 500), ("/left", 400)])
def test_a_vins_fusion_file_gives_the_camera_of_the_topic(tmp_path, topic, fx):
    lines = ["image0_topic: /left", "image1_topic: /right/image_raw"]
    for index, focal in enumerate((400, 500)):
        (tmp_path / f"{index}.yaml").write_text(
            "model_type: PINHOLE\nimage_width: 640\nimage_height: 480\n"
            "distortion_parameters: {k1: 0, k2: 0, p1: 0, p2: 0}\n"
            f"projection_parameters: {{fx: {focal}, fy: 400, cx: 320, cy: 240}}"
        )
        lines += [f"cam{index}_calib: {index}.yaml", f"body_T_cam{index}: [1, 0, 0, {focal}, 0, 1, 0, 0, 0, 0, 1, 0]"]
    calibration = load(tmp_path, "\n".join(lines), topic=topic)
    assert (calibration.camera.fx, calibration.imu_position[0]) == (fx, -fx)


def test_rectified_images_are_not_undistorted_again(tmp_path):
    ideal, notices = Camera.pinhole(640, 480, 350, 351, 320, 240), Notices()
    info = f"width: 640\nheight: 480\nd: {COEFFICIENTS}\nk: {K}\np: [350, 0, 320, 0, 0, 351, 240, 0, 0, 0, 1, 0]"
    chain, rect = DIALECTS["Kalibr"], {"topic": "/cam/image_rect", "notices": notices}
    assert load(tmp_path, info, **rect).camera == load(tmp_path, chain, Calibration(ideal), **rect).camera == ideal
    assert load(tmp_path, chain + "  rostopic: /cam/image_rect", **rect).camera == CAMERA
    assert not notices.texts
    assert load(tmp_path, chain, **rect).camera == replace(CAMERA, distortion=(), focal_sigma=0.1)
    assert "distortion was left out" in notices.texts["rectified"]


KALIBR_NOISE = "".join(f"  {name}: {0.001 * (at + 1)}\n" for at, name in enumerate(NOISE_NAMES))


@pytest.mark.parametrize(
    ("camchain", "imu"),
    [
        ("a-camchain-imucam.yaml", "a-imu.yaml"),
        ("kalibr_imucam_chain.yaml", "kalibr_imu_chain.yaml"),
        ("camchain.yaml", "imu_config.yaml"),
    ],
)
def test_the_imu_s_noise_comes_from_the_file_beside_a_camchain_and_is_saved(tmp_path, camchain, imu):
    (tmp_path / camchain).write_text(DIALECTS["Kalibr"])
    (tmp_path / imu).write_text(f"imu0:\n{KALIBR_NOISE}")
    save_calibration(tmp_path / "saved.yaml", load_calibration(tmp_path / camchain))
    for name in (camchain, imu, "saved.yaml"):
        assert load_calibration(tmp_path / name).imu_noise == pytest.approx((0.001, 0.002, 0.003, 0.004))


def test_the_imu_s_noise_in_real_files(data):
    orb, vins = (load_calibration(data / f"calibration/{name}-euroc.yaml") for name in ("orbslam3", "vins-mono"))
    assert orb.imu_noise == pytest.approx((1.7e-4, 2e-3, 1.9393e-5, 3e-3))
    assert vins.imu_noise[:2] == pytest.approx((2.8e-4, 5.7e-3), rel=0.02)
