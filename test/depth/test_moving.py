"""Points of a wall, and of a panel that slides in before it. test_pose_fusion.py has the same in rendered frames."""

import numpy as np
import pytest

from gyro_feature_tracker.depth.moving import MovingThings
from gyro_feature_tracker.geometry.groups import SE3
from gyro_feature_tracker.simulation.scenario import camera

from ..alignment.views import miss

CAMERA, STEP = camera(320, 240), SE3.exp(np.array((0.004, 0, 0.003, 0.002, -0.004, 0.001)))
PANEL_STEP = 0.025


def watch(frames, first=-0.8):
    """Yields the steps that are found, the panel's share of the points, its pixels and the cover."""
    rng, things, pose = np.random.default_rng(0), MovingThings(), np.eye(4)
    wall = np.column_stack((rng.uniform(-3.5, 3.5, 400), rng.uniform(-2, 2, 400), rng.uniform(2.8, 3.2, 400)))
    panel = np.column_stack((rng.uniform(-0.9, 0, 300), rng.uniform(-0.6, 0.6, 300), np.ones(300)))
    for index in range(frames):
        front = first + PANEL_STEP * index
        points = np.vstack(((wall - pose[:3, 3]) @ pose[:3, :3], panel + np.array((front, 0, 0))))
        slopes, is_panel = points[:, 0] / points[:, 2], np.arange(len(points)) >= len(wall)
        is_hidden = ~is_panel & (slopes > front - 0.9) & (slopes < front)
        ids = np.flatnonzero(CAMERA.contains(CAMERA.project(points)) & ~is_hidden)
        step = things.follow(index * 33_000_000, ids, points[ids] + rng.normal(0, 5e-4, (len(ids), 3)), None)
        columns = (np.arange(CAMERA.width) - CAMERA.cx) / CAMERA.fx
        depth = np.tile(np.where((columns > front - 0.9) & (columns < front), 1, 3), (CAMERA.height, 1))
        cover = things.cover(depth.astype(np.float32), CAMERA)
        if step is not None:
            things.find_moving_tracks(step)
            yield step, is_panel[ids].mean(), depth == 1, cover
        pose = pose @ STEP


def test_the_world_keeps_its_say_when_the_panel_has_most_of_the_points():
    steps, shares, panels, covers = zip(*watch(40), strict=True)
    assert shares[0] < 0.1 < 0.65 < shares[-1]
    assert (np.max([miss(step, STEP) for step in steps[:2]], axis=0) < (10, 0.2)).all()  # until it stands out
    assert (np.max([miss(step, STEP) for step in steps[2:]], axis=0) < (3, 0.06)).all()
    covered = covers[-1].repeat(5, 0).repeat(5, 1) > 0
    assert covered[panels[-1]].mean() > 0.98
    assert covered[~panels[-1]].mean() < 0.15


def test_a_still_scene_is_not_covered():
    steps, _, _, covers = zip(*watch(15, first=-5), strict=True)
    assert all(cover is None for cover in covers)
    assert steps[-1] == pytest.approx(STEP, abs=1e-3)
