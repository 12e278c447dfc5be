"""Rendered stereo pairs, with corners and their true inverse distances."""

from functools import cache

import cv2
import numpy as np

from gyro_feature_tracker.geometry import se3, so3
from gyro_feature_tracker.geometry.camera import Camera
from gyro_feature_tracker.simulation import motions
from gyro_feature_tracker.simulation.scenario import Imaging, Scenario, Stereo, camera
from gyro_feature_tracker.simulation.simulate import Simulation
from gyro_feature_tracker.tracking.tracks import Tracks

_TURNED = se3.from_parts(so3.exp(np.array((0.02, -0.05, 0.03))), np.array((0.11, 0.004, -0.006)))
_RIGS = {
    "rectified": (camera(376, 240), Stereo()),
    "raw": (
        Camera.pinhole(376, 240, 229, 228, 183, 124, (-0.28, 0.07, 0, 0)),
        Stereo(_TURNED, Camera.pinhole(376, 240, 240, 241, 192, 115, (-0.25, 0.06, 0, 0))),
    ),
    "fisheye": (Camera.fisheye(320, 320, 120, 120, 158, 161, (0.01, -0.002, 0, 0)), Stereo(_TURNED)),
    "one above the other": (camera(376, 240), Stereo(motions.pose((0, 0.11, 0)))),
    "second on the left": (camera(376, 240), Stereo(motions.pose((-0.11, 0, 0)))),
}
KINDS = list(_RIGS)


@cache
def simulation(kind="rectified"):
    lens, stereo = _RIGS[kind]
    return Simulation(Scenario(lens, 1, 20, _nodding, imu=None, imaging=Imaging(noise=2), stereo=stereo))


def _nodding(seconds):
    return motions.look((0, 0.2 * seconds, 0), 0.4 * seconds, 0.5 * seconds - 0.2)


def second_camera(kind="rectified"):
    return simulation(kind).recording().calibration.right


@cache
def shot(index=0, kind="rectified"):
    """A frame, its corners as tracks, and their true inverse distances."""
    run = simulation(kind)
    frame = run.frame(index)
    pixels = cv2.goodFeaturesToTrack(frame.image, 150, 0.01, 10).reshape(-1, 2).astype(float)
    bearings, ids = run.camera.unproject(pixels), np.arange(len(pixels))
    points = run.surface_points(index, pixels)
    world_from_solids = np.array([solid.world_from_solid(0.0) for solid in run.scenario.scene])[points.solids]
    in_world = np.einsum("nij,nj->ni", world_from_solids[:, :3, :3], points.positions) + world_from_solids[:, :3, 3]
    tracks = Tracks(ids, pixels, np.tile(0.01 * np.eye(2), (len(ids), 1, 1)), bearings, 0 * ids)
    return frame, tracks, 1 / np.linalg.norm(in_world - run.pose(index)[:3, 3], axis=1)
