"""A turning camera before a distant picture, which gives exact truth at little cost."""

from functools import cache

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from gyro_feature_tracker import Camera
from gyro_feature_tracker.benchmarks.tracking.clips import corners_between
from gyro_feature_tracker.benchmarks.tracking.protocol import Clip, TruePoints, outcomes
from gyro_feature_tracker.geometry import so3

CAMERA = Camera.pinhole(320, 240, 250, 250, 159.5, 119.5)
SIDE = 800
PICTURE = Camera.pinhole(SIDE, SIDE, 250, 250, 399.5, 399.5)


@cache
def texture(seed=0):
    random = np.random.default_rng(seed)
    octaves = sum(s * cv2.GaussianBlur(random.standard_normal((SIDE, SIDE), "f"), (0, 0), s) for s in (1.5, 3, 6, 12))
    return np.clip(128 + 40 * octaves / octaves.std(), 0, 255)


def bars():
    """Upright edges and nothing else, so that the images show no motion along them."""
    random = np.random.default_rng(0)
    line = np.repeat(np.tile((60, 180), 20) + random.uniform(-35, 35, 40), random.integers(25, 60, 40))[:SIDE]
    return cv2.GaussianBlur(np.tile(line, (SIDE, 1)).astype("f"), (0, 0), 1)


def sway(frames, speed=1.0):
    """`camera_from_picture` for each frame."""
    return [
        so3.exp(np.array((0.05, 0.1, 0.1)) * np.sin(speed * k * np.array((0.11, 0.07, 0.05)))) for k in range(frames)
    ]


def clip(attitudes, picture=None, camera=CAMERA, noise=1.0, pick=corners_between, paint=lambda index, image: image):
    """Its truth is the points picked in the first frame, for as long as they are well inside the image."""
    random, source = np.random.default_rng(1), texture() if picture is None else picture
    rays = camera.unproject(np.stack(np.meshgrid(np.arange(camera.width), np.arange(camera.height)), -1))
    images = []
    for index, attitude in enumerate(attitudes):
        where = PICTURE.project(rays @ attitude).reshape(camera.height, camera.width, 2).astype("f")
        image = paint(index, map_coordinates(source, where.transpose(2, 0, 1)[::-1], order=1))  # OpenCV 4 would round
        images.append(np.rint(image + noise * random.standard_normal(image.shape, "f")).clip(0, 255).astype("B"))
    points = pick(images[0], np.zeros((0, 2)), 80)
    truth, inside = [], np.ones(len(points), bool)
    for attitude in attitudes:
        now = camera.predict(points, attitude @ attitudes[0].T)
        inside &= camera.contains(now, 10)
        truth.append(TruePoints(np.flatnonzero(inside), now[inside]))
    rotations = [None, *(attitudes[k] @ attitudes[k - 1].T for k in range(1, len(attitudes)))]
    return Clip("picture", camera, images, rotations, truth)


@cache
def plain(frames=12):
    return clip(sway(frames))


def misses(tracker, of):
    """Pixels from the truth, for every feature in every frame; infinite where it was dropped."""
    errors = np.concatenate([frame.errors for frame in outcomes(tracker, of)])
    assert len(errors)
    return np.nan_to_num(np.linalg.norm(errors, axis=1), nan=np.inf)
