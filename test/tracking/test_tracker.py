"""What `Tracker` promises, whatever the method."""

import cv2
import numpy as np
import pytest

from gyro_feature_tracker import Camera, Tracker
from gyro_feature_tracker.errors import InputError, Notices
from gyro_feature_tracker.inertial.frame_motion import FrameMotion
from gyro_feature_tracker.tracking.settings import METHODS, TrackerSettings
from gyro_feature_tracker.tracking.stage import FeatureTracker

from .scene import CAMERA, clip, misses, plain, sway, texture

every_method = pytest.mark.parametrize("method", METHODS)


def run(tracker, of):
    return [tracker.step(image, rotation) for image, rotation in zip(of.images, of.rotations, strict=True)]


@every_method
@pytest.mark.parametrize("gyro", [True, False], ids=["gyro", "no gyro"])
def test_every_method_follows_the_corners_that_it_finds(method, gyro):
    tracker, scene = Tracker(CAMERA, method=method, max_features=60), plain()
    *_, before, last = (tracker.step(scene.images[k], scene.rotations[k] if gyro else None) for k in range(8))
    ids, earlier, later = np.intersect1d(before.ids, last.ids, return_indices=True)
    errors = np.linalg.norm(last.points[later] - CAMERA.predict(before.points[earlier], scene.rotations[7]), axis=1)
    assert len(ids) > 45
    assert np.median(errors) < (0.8 if method == "select_associate" else 0.2)
    assert (last.ages[later] == before.ages[earlier] + 1).all()
    assert (np.linalg.eigvalsh(last.covariances) > 0).all()
    assert np.allclose(CAMERA.project(last.bearings), last.points)


@every_method
@pytest.mark.parametrize("size", [(16, 16), (17, 301), (203, 19)])
def test_blank_frames_noise_and_wild_turns_leave_finite_tracks(method, size):
    camera, random = Camera.from_field_of_view(*size, 1.0), np.random.default_rng(0)
    tracker, about_face = Tracker(camera, method=method, max_features=20), np.diag((-1.0, 1, -1))
    for spread, rotation in [(255, None), (255, np.eye(3)), (0, np.eye(3)), (0, None), (255, about_face), (255, None)]:
        tracks = tracker.step(random.integers(0, spread + 1, size[::-1], np.uint8), rotation)
        assert camera.contains(tracks.points).all()
        assert np.isfinite(tracks.covariances).all()
        tracker.add([(0, 0), np.subtract(size, 1), np.divide(size, 2)])


@every_method
def test_added_points_keep_their_ids_and_removed_ones_go(method):
    tracker, scene = Tracker(CAMERA, detect=False, method=method), plain()
    assert len(tracker.step(scene.images[0])) == 0
    ids = tracker.add([(100, 100), (-30, 5), (200, 120), (np.nan, 1), (150, 60)])
    assert len(set(ids)) == 5
    tracker.remove({int(ids[2]), 999})
    assert tracker.step(scene.images[1], scene.rotations[1]).ids.tolist() == [ids[0], ids[4]]
    assert tracker.add([(50, 50)])[0] > ids.max()


def test_detection_spreads_features_and_never_reuses_an_id():
    frames = run(Tracker(CAMERA, max_features=100), clip(sway(12, speed=5)))
    seen = set()
    for tracks in frames:
        assert 95 <= len(tracks) <= 100
        assert not seen & set(tracks.ids[tracks.ages == 0])
        assert np.histogram2d(*tracks.points.T, 3, ((0, 320), (0, 240)))[0].min() >= 4
        seen |= set(tracks.ids)
    assert len(seen) > 110


@pytest.mark.parametrize("method", ["adaptive", "select_associate"])
def test_no_feature_starts_or_stays_under_the_mask(method):
    mask = np.ones((240, 320), bool)
    mask[:, 160:] = False
    frames = run(Tracker(CAMERA, mask=mask, method=method), plain())
    assert len(frames[-1]) > 50
    assert max(tracks.points[:, 0].max(initial=0) for tracks in frames) < 160


def test_detections_from_elsewhere_replace_our_own():
    tracker, image = Tracker(CAMERA, selector="external"), plain().images[0]
    assert len(tracker.step(image)) == 0
    assert tracker.step(image, detections=[(50, 60), (900, 5), (200, 100)]).points.tolist() == [[50, 60], [200, 100]]


def test_two_threads_give_the_result_of_one():
    one, two = (run(Tracker(CAMERA, threads=threads), plain())[-1] for threads in (1, 2))
    assert np.array_equal(one.points, two.points)
    assert np.array_equal(one.covariances, two.covariances)


def test_colour_strides_and_reused_buffers_change_nothing():
    scene, tracker, buffer = plain(), Tracker(CAMERA), np.zeros((240, 640, 3), np.uint8)
    for image, rotation, expected in zip(scene.images, scene.rotations, run(Tracker(CAMERA), scene), strict=True):
        buffer[:, ::2] = cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)
        tracks = tracker.step(buffer[:, ::2], None if rotation is None else rotation.tolist())
        assert np.array_equal(tracks.points, expected.points)
        tracks.points[:], tracks.ids[:], buffer[:] = 0, 0, 0


@pytest.mark.parametrize(
    "camera",
    [
        Camera.pinhole(320, 240, 250, 240, 150, 125, (-0.28, 0.07, 0.001, -0.001)),
        Camera.pinhole(320, 240, 250, 250, 160, 120, (0.4, 0.1, 0, 0, 0, 0.7, 0.15, 0.01)),
        Camera.fisheye(320, 240, 230, 230, 160, 120, (-0.02, 0.01, 0, 0)),
    ],
    ids=["radial-tangential", "rational", "fisheye"],
)
def test_every_lens(camera):
    errors = misses(Tracker(camera, detect=False), clip(sway(8, speed=5), camera=camera))
    assert np.median(errors) < 0.15
    assert errors.max() < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tracker, image: tracker.step(image[:100]), "320x100 but the camera is 320x240"),
        (lambda tracker, image: tracker.step(image / 255), "convert it to uint8"),
        (lambda tracker, image: tracker.step(None), "not an image"),
        (lambda tracker, image: tracker.step(image, np.zeros(3)), "3x3"),
        (lambda tracker, image: tracker.step(image, np.diag((1, 1, -1))), "determinant 1"),
        (lambda tracker, image: tracker.step(image, np.full((3, 3), np.nan)), "not finite"),
        (lambda tracker, image: tracker.step(image, rate=(1, 2)), "three finite numbers"),
        (lambda tracker, image: tracker.step(image, detections="corners"), "array of numbers"),
        (lambda tracker, image: tracker.add([(1, 2, 3)]), r"\(n, 2\)"),
        (lambda tracker, image: tracker.remove(["a"]), "tracks.ids"),
        (lambda tracker, image: Tracker(CAMERA).add([(1, 2)]), "call step"),
        (lambda tracker, image: Tracker(CAMERA, max_feature=3), "did you mean max_features"),
        (lambda tracker, image: Tracker(CAMERA, method="best"), "adaptive"),
        (lambda tracker, image: Tracker(CAMERA, mask=image[:9]), "resize the mask"),
    ],
)
def test_bad_input_is_named_and_leaves_the_tracker_as_it_was(call, message):
    scene, tracker, untouched = plain(), Tracker(CAMERA), Tracker(CAMERA)
    for each in (tracker, untouched):
        each.step(scene.images[0])
    with pytest.raises(InputError, match=message):
        call(tracker, scene.images[1])
    assert np.array_equal(tracker.step(scene.images[1]).points, untouched.step(scene.images[1]).points)


def test_the_stage_starts_afresh_when_time_goes_back_unless_the_gyro_goes_on():
    stage, image = FeatureTracker(CAMERA, TrackerSettings(), Notices()), texture()[:240, :320].astype("B")
    stamps_and_variances = (10, 0.1), (8, 0.2), (5, 0.0)  # the clock is set, and then the recording starts again
    first, second, third = (
        stage.process(image, FrameMotion(at, np.eye(3), variance, np.zeros(3))) for at, variance in stamps_and_variances
    )
    assert np.isin(first.ids, second.ids).all()
    assert third.ids.min() > second.ids.max()
