"""Landmarks and their observations, as the tracks' factor takes them."""

import numpy as np

from gyro_feature_tracker.estimation.blocks import POSITION
from gyro_feature_tracker.estimation.factors import reprojection as r
from gyro_feature_tracker.estimation.observations import Observations
from gyro_feature_tracker.estimation.optics import Optics, corrected, in_widths
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.geometry.stereo import SecondCamera
from gyro_feature_tracker.geometry.vectors import tangents
from gyro_feature_tracker.tracking.tracks import Tracks

PINHOLE = Camera.pinhole(640, 480, 350, 352, 318, 243, (-0.2, 0.05, 0.001, -0.002))
FISHEYE = Camera.fisheye(512, 512, 190, 190, 256, 256, (0.01, -0.003, 0.001, 0))
DOUBLE_SPHERE = Camera("ds", 512, 512, 160, 160, 255, 257, (-0.2, 0.6))
RIGHT = SecondCamera(FISHEYE, SE3.exp(np.array([0.1, 0.01, -0.005, 0.02, -0.03, 0.01])))
COVARIANCE = np.array([[0.5, 0.2], [0.2, 0.3]])


def observed(pixels, camera):
    ids = np.arange(len(pixels))
    return Observations.of(Tracks(ids, pixels, np.tile(COVARIANCE, (len(ids), 1, 1)), None, ids), camera).rows


def sighted(state, k, camera, world, sensor=None, noise=0.0):
    """The observations of world points in a keyframe, and their landmarks. `sensor` is "depth" or "stereo"."""
    optics = corrected(Optics.of(camera, RIGHT), state.shared)
    seen, rng = (world - state.of(POSITION)[k]) @ state.rotations[k], np.random.default_rng(k)
    rows = observed(optics.camera(camera).project(seen) + rng.normal(0, noise, (len(seen), 2)), camera)
    rhos = 1 / np.linalg.norm(seen, axis=1)
    if sensor:
        rows[:, r.RANGE], rows[:, r.RANGE_WEIGHT] = rhos, 30.0
    if sensor == "stereo":
        right = optics.second_camera(RIGHT)
        pixels = right.camera.project((seen - right.left_from_right[:3, 3]) @ right.left_from_right[:3, :3])
        rows[:, r.RIGHT_PIXEL : r.RIGHT_WHITENING] = in_widths(pixels, right.camera.width)
        rows[:, r.RIGHT_WHITENING :] = 900, 100, -50, 700
    return rows, r.back_project(state, k, rows, r.sight_of(state, k, optics, rows).bearings, rhos)


def reprojected(state, k, camera, point, observation, *, tied=False):
    rows, view = np.zeros((r.MAX_ROWS, r.WIDTH)), r.view_of(state, k)
    optics = corrected(Optics.of(camera, RIGHT), state.shared)
    count = r.reproject(rows, view, optics, point.copy(), observation.copy(), np.zeros((2, 2, 11)))
    if tied:
        r.tie_to_scene(rows[count:], view, point.copy(), observation[r.PHASE])
    return rows[: count + tied]


def nudged(point, step):
    moved, direction = point.copy(), point[r.DIRECTION : r.RHO]
    turned = direction + step[:2] @ np.array(tangents(tuple(direction), np.sign(direction[2])))
    moved[r.DIRECTION : r.RHO], moved[r.RHO] = turned / np.linalg.norm(turned), point[r.RHO] + step[2]
    return moved
