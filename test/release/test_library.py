"""A user's program: every call, argument and attribute of the released library."""

import cv2
import numpy as np
import pytest

import gyro_feature_tracker
from gyro_feature_tracker import Camera, InputError, Tracker, Tracks

LENS = {"width": 320, "height": 240, "fx": 250.0, "fy": 251.0, "cx": 159.5, "cy": 119.5}
CAMERA = Camera.pinhole(*LENS.values())
K = np.array([[250, 0, 159.5], [0, 251, 119.5], [0, 0, 1]])
ROTATION = cv2.Rodrigues(np.array([0, 0.02, 0]))[0]
FIRST = cv2.resize(np.random.default_rng(0).integers(256, size=(30, 40), dtype=np.uint8), (320, 240))
SECOND = cv2.warpPerspective(FIRST, K @ ROTATION @ np.linalg.inv(K), (320, 240))
POINTS = [(100.0, 120.0), (200.5, 80.0)]


def test_the_version_is_text():
    assert gyro_feature_tracker.__version__.count(".") == 2


@pytest.mark.parametrize(
    ("make", "count"), [(Camera.pinhole, 4), (Camera.pinhole, 5), (Camera.pinhole, 8), (Camera.fisheye, 4)]
)
def test_camera(make, count):
    distortion = (0.01,) * count
    camera = make(**LENS, distortion=distortion, readout_time=0.02)
    assert camera == make(*LENS.values(), distortion, readout_time=0.02)
    assert {name: getattr(camera, name) for name in LENS} == LENS
    assert (tuple(camera.distortion), camera.readout_time) == (distortion, 0.02)
    with pytest.raises(AttributeError):
        camera.fx = 1
    bearings = camera.unproject(pixels=POINTS)
    assert np.linalg.norm(bearings, axis=1) == pytest.approx(1)
    assert camera.project(points=2 * bearings) == pytest.approx(np.array(POINTS), abs=1e-5)
    assert camera.predict(pixels=POINTS, rotation=ROTATION) == pytest.approx(camera.project(bearings @ ROTATION.T))
    assert camera.resized(width=160, height=120).fx == pytest.approx(125)


def test_tracks():
    mask = np.ones((240, 320), bool)
    mask[:, :100] = False
    tracker = Tracker(camera=CAMERA, detect=True, mask=mask, max_features=40, method="adaptive", threads=2)
    first = tracker.step(cv2.cvtColor(FIRST, cv2.COLOR_GRAY2BGR), None)
    tracks = tracker.step(image=cv2.cvtColor(SECOND, cv2.COLOR_GRAY2BGRA), rotation=ROTATION, rate=(0, -0.4, 0))
    assert isinstance(tracks, Tracks)
    n = len(tracks)
    arrays = tracks.ids, tracks.points, tracks.covariances, tracks.bearings, tracks.ages
    assert [each.shape for each in arrays] == [(n,), (n, 2), (n, 2, 2), (n, 3), (n,)]
    _, before, now = np.intersect1d(first.ids, tracks.ids, return_indices=True)
    assert 30 <= len(now) <= n <= 40
    assert np.median(np.abs(tracks.points[now] - CAMERA.predict(first.points[before], ROTATION))) < 0.2
    assert tracks.bearings == pytest.approx(CAMERA.unproject(tracks.points))
    assert (tracks.ages[now] == 1).all()
    assert (np.linalg.eigvalsh(tracks.covariances) > 0).all()
    assert tracks.points[:, 0].min() > 100


def test_points_of_ones_own():
    tracker = Tracker(CAMERA, False)
    assert not len(tracker.step(FIRST))
    ids = tracker.add(points=[*POINTS, (-50, 0)])
    tracker.remove(ids=[ids[0], ids[2]])
    tracks = tracker.step(SECOND, ROTATION)
    assert tracks.ids.tolist() == [ids[1]]
    assert tracks.points == pytest.approx(CAMERA.predict(POINTS[1:], ROTATION), abs=0.3)


def test_detections_of_ones_own():
    tracks = Tracker(CAMERA, selector="external").step(FIRST, detections=POINTS)
    assert tracks.points == pytest.approx(np.array(POINTS))


def test_bad_input_is_a_value_error():
    assert issubclass(InputError, ValueError)
    with pytest.raises(InputError):
        Tracker(CAMERA).step(FIRST[:100])
