"""The default tracker against exact truth, and against KLT."""

from dataclasses import replace

import numpy as np
import pytest

from gyro_feature_tracker import Tracker
from gyro_feature_tracker.benchmarks.tracking.clips import edges_between, recorded_clip
from gyro_feature_tracker.benchmarks.tracking.entrants import BASELINE, OURS
from gyro_feature_tracker.benchmarks.tracking.protocol import DEGRADATIONS, TruePoints, outcomes
from gyro_feature_tracker.benchmarks.tracking.scenes import precision, share_inside
from gyro_feature_tracker.config import Settings
from gyro_feature_tracker.geometry import so3
from gyro_feature_tracker.recordings.open import open_recording

from ..scene import CAMERA, bars, clip, misses, plain, sway, texture


def ours(of):
    return misses(Tracker(CAMERA, detect=False), of)


def test_clean_frames_are_tracked_as_precisely_as_by_klt_after_one_frame_and_a_hundred():
    rows = {label: figures for label, *figures in precision(plain(101)).rows}
    assert (np.array(rows[OURS.label]) <= rows[BASELINE.label]).all()


def test_tracks_outlast_klts_in_heavy_noise():
    noisy = clip(sway(40, speed=2), 128 + (texture() - 128) / 3).degraded(DEGRADATIONS["high"])
    own, klt = (entrant.score(noisy, Settings().tracker) for entrant in (OURS, BASELINE))
    assert klt.losses > 20
    assert own.track_length > 5 * klt.track_length


@pytest.mark.parametrize("level", [None, *DEGRADATIONS])
def test_the_ellipses_hold_their_share_of_errors(level):
    scene = clip(sway(25), noise=5)
    assert 0.9 < share_inside(OURS, scene.degraded(DEGRADATIONS[level]) if level else scene) < 0.99


@pytest.mark.parametrize("slant", [0, 0.4, 0.8])
def test_features_on_parallel_edges_ride_on_the_gyro_and_say_so(slant):
    roll = so3.exp(np.array((0, 0, slant), float))
    scene = clip([roll @ each for each in sway(30)], bars(), noise=2, pick=edges_between)
    frames = list(outcomes(Tracker(CAMERA, detect=False), scene))
    steps = np.linalg.norm(np.concatenate([frame.step_errors for frame in frames]), axis=1)
    assert steps.max() < 4
    assert np.median(steps) < 0.2
    across, along = np.median(np.einsum("ia,nij,ja->na", roll[:2, :2], frames[1].covariances, roll[:2, :2]), axis=0)
    assert along > 25 * across
    assert share_inside(OURS, scene) > 0.9


@pytest.mark.parametrize(
    "gyro",
    [
        lambda rotation: None,
        lambda rotation: rotation.T,
        lambda rotation: so3.exp(np.array((0.02, -0.03, 0.02))) @ rotation,
        lambda rotation: np.eye(3),
    ],
    ids=["none", "inverted", "biased", "stuck"],
)
def test_a_bad_gyro_loses_nothing(gyro):
    scene = clip(sway(12, speed=5))
    errors = ours(replace(scene, rotations=[None, *map(gyro, scene.rotations[1:])]))
    assert errors.max() < 1


def test_the_gyro_carries_features_through_a_jolt():
    errors = ours(clip([np.eye(3), np.eye(3), so3.exp(np.array((0.1, 0.3, 0.5)))]))
    assert np.mean(errors < 2) > 0.95


def test_sudden_changes_of_exposure_lose_nothing():
    errors = ours(
        clip(sway(10), paint=lambda index, image: image * (1, 0.5, 0.9, 0.4)[index // 2 % 4] + index % 2 * 15)
    )
    assert errors.max() < 0.5


@pytest.mark.parametrize("speed", [3, 12])
def test_features_on_something_that_moves_by_itself_are_kept(speed):
    def paint(index, image):
        image[80:160, 20 + speed * index :][:, :80] = texture(1)[:80, :80]
        return image

    grid = np.mgrid[35:90:16, 95:150:16].reshape(2, -1).T.astype(float)
    truth = [TruePoints(np.arange(len(grid)), grid + np.array((speed * index, 0))) for index in range(10)]
    assert ours(replace(clip(sway(10), paint=paint), truth=truth)).max() < 1


@pytest.mark.parametrize("cover", [texture(1)[:240, :120], 0], ids=["by texture", "by black"])
def test_features_that_are_covered_are_dropped(cover):
    def paint(index, image):
        if index >= 4:
            image[:, :120] = cover
        return image

    scene, tracker = clip([np.eye(3)] * 5, paint=paint), Tracker(CAMERA)
    *_, before, after = (tracker.step(image, np.eye(3)) for image in scene.images)
    held, u = np.isin(before.ids, after.ids), before.points[:, 0]
    assert held[u < 105].mean() < 0.15
    assert held[u > 135].all()


@pytest.mark.parametrize("contrast", [1, 0], ids=["another scene", "a covered lens"])
def test_a_cut_ends_every_track(contrast):
    tracker, pictures = Tracker(CAMERA), [*[texture()] * 3, contrast * texture(1)]
    *_, before, after = (tracker.step(each[:240, :320].astype("B"), np.eye(3)) for each in pictures)
    assert np.isin(before.ids, after.ids).mean() < 0.02


def test_on_a_real_clip_it_outlasts_klt_and_the_gyro_has_the_right_sign(data):
    real = recorded_clip(open_recording(data / "phone-street"), Settings())
    (before, after), rotation = real.truth[40:42], real.rotations[41]
    _, earlier, later = np.intersect1d(before.ids, after.ids, return_indices=True)
    forward, backward = (
        np.median(np.linalg.norm(real.camera.predict(before.points[earlier], each) - after.points[later], axis=1))
        for each in (rotation, rotation.T)
    )
    assert forward < backward / 4
    noisy = real.degraded(DEGRADATIONS["high"])
    own, klt = (entrant.score(noisy, Settings().tracker).track_length for entrant in (OURS, BASELINE))
    assert own > 5 * klt
