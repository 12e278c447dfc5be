import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gyro_feature_tracker.calibration.files import camera_from_info, load_calibration, save_calibration
from gyro_feature_tracker.errors import InputError
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.messages.standard import fill_camera_info

POINT = X, Y, Z = 0.6, -0.3, 0.5
R, D = math.hypot(X, Y), math.hypot(X, Y, Z)
K = "350, 351, 320, 240"


def radtan(x, y, k1, k2, p1, p2):
    r2 = x * x + y * y
    tangential = 2 * p1 * x * y + p2 * (r2 + 2 * x * x), 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
    return np.multiply((x, y), 1 + k1 * r2 + k2 * r2**2) + tangential


RADTAN = -0.2, 0.05, 1e-4, -2e-4
KALIBR = {
    "omni-radtan": (f"0.9, {K}", str(RADTAN)[1:-1], radtan(*np.divide((X, Y), Z + 0.9 * D), *RADTAN)),
    "omni-none": (f"0.9, {K}", "", np.divide((X, Y), Z + 0.9 * D)),
    "ds-none": (f"-0.2, 0.6, {K}", "", np.divide((X, Y), 0.6 * math.hypot(R, Z - 0.2 * D) + 0.4 * (Z - 0.2 * D))),
    "eucm-none": (f"0.6, 1.1, {K}", "", np.divide((X, Y), 0.6 * math.sqrt(1.1 * R**2 + Z**2) + 0.4 * Z)),
    "pinhole-fov": (K, "0.9", np.multiply((X, Y), math.atan(2 * math.tan(0.45) * R / Z) / (0.9 * R))),
}  # fmt: skip
"""Intrinsics, distortion, and where the model's published formula puts POINT before the focal lengths."""


def load(folder, text, **kwargs):
    (folder / "file").write_text(text)
    return load_calibration(folder / "file", **kwargs)


def camchain(name):
    (projection, distortion), (intrinsics, coefficients, _) = name.split("-"), KALIBR[name]
    return (
        f"cam0:\n  camera_model: {projection}\n  intrinsics: [{intrinsics}]\n  resolution: [640, 480]\n"
        f"  distortion_model: {distortion}\n  distortion_coeffs: [{coefficients}]\n"
    )


@pytest.mark.parametrize("name", KALIBR)
def test_kalibr_s_models_follow_their_formulas_and_are_saved_in_its_spelling(tmp_path, name):
    calibration = load(tmp_path, camchain(name))
    assert calibration.camera.project(POINT)[0] == pytest.approx(KALIBR[name][2] * (350, 351) + (320, 240))
    save_calibration(tmp_path / "saved.yaml", calibration)
    assert load_calibration(tmp_path / "saved.yaml").camera == calibration.camera
    assert f"camera_model: {name.split('-')[0]}\n" in (tmp_path / "saved.yaml").read_text()


@pytest.mark.parametrize("name", KALIBR)
def test_the_focal_length_is_that_of_the_centre(tmp_path, name):
    camera, near_axis = load(tmp_path, camchain(name)).camera, (1e-4, 1e-4, 1)
    assert camera.focal == pytest.approx((camera.project(near_axis) - (320, 240)).mean() / 1e-4)
    assert camera.undistorted().project(near_axis) == pytest.approx(camera.project(near_axis), abs=1e-6)


@pytest.mark.parametrize("name", KALIBR)
def test_camera_info_holds_the_nearest_fisheye(tmp_path, name):
    camera, info = load(tmp_path, camchain(name)).camera, SimpleNamespace(d=np.zeros(0))
    fill_camera_info(info, camera)
    assert info.distortion_model == "equidistant"
    pixels = np.random.default_rng(0).uniform((0, 0), (639, 479), (500, 2))
    bearings = camera.unproject(pixels)
    published = camera_from_info(640, 480, info.k, info.distortion_model, info.d)
    assert np.abs(published.project(bearings) - pixels)[bearings[:, 2] > 0].max() < 0.3


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("ds-none", f"-0.2, 0.6, {K}", f"{K}, -0.2, 0.6", "xi of 350: check the lens's numbers and their order"),
        ("eucm-none", "1.1", "-1.1", "beta of -1.1"),
        ("eucm-none", "[]", "[0.1, 0, 0, 0]", "'eucm with the distortion none, 4 coefficients' is not supported"),
        ("omni-radtan", "radtan", "equidistant", "'omni with the distortion equidistant"),
        ("pinhole-fov", "0.9", "52", "w of 52"),
    ],
)
def test_an_impossible_lens_is_refused(tmp_path, name, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, camchain(name).replace(old, new))


def test_vins_s_mei_is_kalibr_s_omni(tmp_path):
    mei = (
        "%YAML:1.0\n---\nmodel_type: MEI\nimage_width: 640\nimage_height: 480\nmirror_parameters: {xi: 0.9}\n"
        "distortion_parameters: {k1: -0.2, k2: 0.05, p1: 1e-4, p2: -2e-4}\n"
        "projection_parameters: {gamma1: 350, gamma2: 351, u0: 320, v0: 240}"
    )
    assert load(tmp_path, mei).camera == load(tmp_path, camchain("omni-radtan")).camera


MOUNTING = Rotation.from_rotvec((0.1, -0.2, 1.5))


def basalt(camera_type="ds", coefficients=(("xi", -0.2), ("alpha", 0.6)), rotation=MOUNTING, first=(0.01, 0.02, 0.03)):
    keys = "px", "py", "pz", "qx", "qy", "qz", "qw"
    positions = first, first + rotation.apply((0.1, 0, 0))
    lenses = [{"fx": fx, "fy": 351, "cx": 320, "cy": 240, **dict(coefficients)} for fx in (350, 360)]
    fields = {
        "T_imu_cam": [dict(zip(keys, (*each, *rotation.as_quat()), strict=True)) for each in positions],
        "intrinsics": [{"camera_type": camera_type, "intrinsics": each} for each in lenses],
        "resolution": [[640, 480], [640, 480]],
        "gyro_noise_std": [1e-4, 2e-4, 1e-4],
        "accel_noise_std": [0.016] * 3,
        "gyro_bias_std": [1e-5] * 3,
        "accel_bias_std": [0.001] * 3,
        "cam_time_offset_ns": -4_000_000,
    }
    return json.dumps({"value0": fields}, separators=(",", ":"))


def test_basalt_gives_both_cameras_the_mounting_the_offset_and_the_noise(tmp_path):
    calibration = load(tmp_path, basalt())
    imu_from_camera = np.linalg.inv(calibration.camera_from_imu_pose())
    assert imu_from_camera[:3] == pytest.approx(np.c_[MOUNTING.as_matrix(), (0.01, 0.02, 0.03)])
    assert calibration.right.camera == replace(calibration.camera, fx=360)
    assert calibration.right.left_from_right[:3] == pytest.approx(np.c_[np.eye(3), (0.1, 0, 0)])
    assert calibration.gyro.time_offset == -0.004
    assert calibration.imu_noise == (2e-4, 0.016, 1e-5, 0.001)
    assert load(tmp_path, basalt(), topic="/cam1/image_raw").camera.fx == 360


def test_a_basalt_file_of_the_cameras_alone_gives_no_mounting(tmp_path):
    calibration = load(tmp_path, basalt(rotation=Rotation.identity(), first=(0, 0, 0)))
    assert calibration.gyro.camera_from_imu is None
    assert calibration.right.left_from_right[0, 3] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("camera_type", "keys", "model", "distortion"),
    [
        ("pinhole", "", "pinhole", (0, 0, 0, 0)),
        ("pinhole-radtan8", "k1 k2 p1 p2 k3 k4 k5 k6 rpmax", "pinhole", (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)),
        ("kb4", "k1 k2 k3 k4", "fisheye", (0.1, 0.2, 0.3, 0.4)),
        ("fov", "w", "fov", (0.1,)),
        ("ds", "xi alpha", "ds", (0.1, 0.2)),
        ("eucm", "alpha beta", "eucm", (0.1, 0.2)),
        ("ucm", "alpha", "eucm", (0.1, 1)),
    ],
)
def test_each_of_basalt_s_camera_types(tmp_path, camera_type, keys, model, distortion):
    text = basalt(camera_type, [(key, place / 10) for place, key in enumerate(keys.split(), 1)])
    assert load(tmp_path, text).camera == Camera(model, 640, 480, 350, 351, 320, 240, distortion)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"ds"', '"bal"', "'bal' is not supported"),
        ('"alpha"', '"beta"', r"value0.intrinsics\[0\].intrinsics.alpha is missing"),
        ('"qw":0.', '"qw":5.', "not of unit length"),
        ("[[640,480],", "[", "resolution has 2 numbers: give 4"),
        ('"T_imu_cam":', '"T_imu_cam":[],"other":', "T_imu_cam must be a list"),
    ],
)
def test_a_bad_basalt_file_is_refused_by_its_own_keys(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, basalt().replace(old, new))
