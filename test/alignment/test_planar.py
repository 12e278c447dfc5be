import cv2
import numpy as np
import pytest

from gyro_feature_tracker.alignment.planar import PlanarEstimator
from gyro_feature_tracker.anchors.settings import AnchorSettings
from gyro_feature_tracker.geometry.groups import AFFINE, TRANSLATION

from ..anchors.oracle import Follower

SIDE = 96
_CLOUDS = cv2.GaussianBlur(np.random.default_rng(0).standard_normal((400, 400)), (0, 0), 5)
PICTURE = (128 + 35 * _CLOUDS / _CLOUDS.std()).astype(np.float32)


def seen_from(pose, noise=0.0, seed=0, picture=PICTURE):
    to_picture = TRANSLATION.exp(np.full(2, 200.0)) @ pose @ TRANSLATION.exp(np.full(2, (1 - SIDE) / 2))
    image = cv2.warpAffine(picture, to_picture[:2], (SIDE, SIDE), flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
    return np.clip(np.rint(image + np.random.default_rng(seed).normal(0, noise, image.shape)), 0, 255).astype(np.uint8)


@pytest.mark.parametrize(
    ("group", "tangent"), [(TRANSLATION, (7.3, -5.6)), (AFFINE, (3.3, -2.6, 0.05, -0.08, 0.06, -0.03))]
)
def test_it_finds_a_change_from_no_guess_in_other_light(group, tangent):
    true, estimator = group.exp(np.array(tangent)), PlanarEstimator(SIDE, SIDE, affine=group is AFFINE)
    found = estimator.register(seen_from(np.eye(3)), seen_from(true, picture=PICTURE + 15), np.eye(3))
    error = group.log(group.between(found.earlier_from_later, true))
    assert (abs(error) < np.where(group.is_translation, 0.1, 0.004)).all()


@pytest.mark.parametrize(
    "picture",
    [PICTURE[::-1].copy(), np.full_like(PICTURE, 128), np.tile(PICTURE[200], (400, 1))],
    ids=["another place", "blank", "stripes"],
)
def test_it_refuses_what_it_cannot_measure(picture):
    first = picture if picture[:, 0].std() < 1 else PICTURE
    views = seen_from(np.eye(3), 3, 1, first), seen_from(TRANSLATION.exp(np.array([2.0, 1])), 3, 2, picture)
    assert PlanarEstimator(SIDE, SIDE).register(*views, np.eye(3)) is None


def test_anchors_hold_an_affine_tracker_to_its_start():
    phases = np.linspace(0, 4 * np.pi, 41)[:, None]
    truth = AFFINE.exp((np.sin(phases + np.arange(6)) - np.sin(np.arange(6))) * (12, 12, 0.05, 0.05, 0.05, 0.05))
    views, estimator = (
        [seen_from(pose, 25, seed) for seed, pose in enumerate(truth)],
        PlanarEstimator(SIDE, SIDE, affine=True),
    )
    run = Follower(estimator, AnchorSettings(interval=0.0))
    for index, view in enumerate(views):
        run.add(view, estimator.register(views[index - 1], view, np.eye(3)) if index else None)
    assert run.placements[-1].anchors_ns[0] == 0
    assert estimator.separations(run.live[-1][None], view) < 0.015
