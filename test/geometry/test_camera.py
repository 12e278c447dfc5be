import cv2
import numpy as np
import pytest

from gyro_feature_tracker import Camera, InputError

K = np.array([[460.0, 0, 367], [0, 457, 248], [0, 0, 1]])
SIZE_AND_K = (752, 480, 460, 457, 367, 248)
PIXELS = np.random.default_rng(0).uniform((0, 0), (751, 479), (300, 2))


@pytest.mark.parametrize(
    "distortion",
    [(), (-0.28, 0.07, 2e-4, 2e-5), (0.1, -0.05, 1e-3, -1e-3, 0.02), (0.5, 0.1, 1e-3, 0, 0.01, 0.8, 0.2, 0.03)],
)
def test_pinhole_agrees_with_opencv_both_ways(distortion):
    camera = Camera.pinhole(*SIZE_AND_K, distortion)
    bearings = camera.unproject(PIXELS)
    expected, _ = cv2.projectPoints(bearings, np.zeros(3), np.zeros(3), K, np.array(distortion or [0.0] * 4))
    assert expected.reshape(-1, 2) == pytest.approx(PIXELS, abs=1e-5)
    assert camera.project(3 * bearings) == pytest.approx(PIXELS, abs=1e-5)


def test_fisheye_agrees_with_opencv_and_sees_past_90_degrees():
    distortion = np.array([0.003, 0.0007, -0.002, 0.0002])
    camera = Camera.fisheye(*SIZE_AND_K, distortion)
    expected, _ = cv2.fisheye.projectPoints(camera.unproject(PIXELS)[None], np.zeros(3), np.zeros(3), K, distortion)
    assert expected.reshape(-1, 2) == pytest.approx(PIXELS, abs=1e-5)
    behind = np.array([[0.96, 0, -0.28]])
    assert camera.unproject(camera.project(behind)) == pytest.approx(behind)


def test_points_behind_or_past_the_fold_do_not_come_back_into_the_image():
    camera = Camera.pinhole(*SIZE_AND_K, (-0.3, 0, 0, 0))
    assert np.isnan(camera.project([[0, 0, -1], [1.8, 0, 1], [1, 0, 0]])).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((752, 480, 0, 0, 0, 0), "focal"),
        ((10**6, 480, 1, 1, 0, 0), "out of range"),
        ((*SIZE_AND_K, [1]), "coefficients"),
    ],
)
def test_an_impossible_camera_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera.pinhole(*arguments)
