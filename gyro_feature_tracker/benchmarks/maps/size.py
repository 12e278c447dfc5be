"""How the cost of a query grows with the map."""

import time
from dataclasses import replace

import cv2
import numpy as np

from ...alignment.landmarks.estimator import LandmarkEstimator
from ...alignment.landmarks.views import Exposure, Snapshot, pitch_for
from ...anchors.reducer import DriftReducer
from ...anchors.settings import AnchorSettings
from ...geometry.groups import SE3
from ...results.tables import Table
from ...simulation import motions, scenes
from ...simulation.scenario import Scenario
from ...simulation.simulate import Simulation
from ..drift import scenarios
from ..drift.runs import megabytes

SIZES, ANCHORS_A_ROOM, QUERIES = (200, 2000), 50, 100
_RHO_SIGMA, _FOUND_METRES = 0.02, 0.05
_COVARIANCE = 1e-6 * np.eye(6)


def size_table(settings: AnchorSettings, sizes: tuple[int, ...] = SIZES, queries: int = QUERIES) -> Table:
    """The same queries, in turns, in maps of each size."""
    rooms = [_room(seed) for seed in range(max(sizes) // ANCHORS_A_ROOM)]
    saved = [
        (room.stamp_ns(index), snapshot(room, index).landmarks(), room.pose(index), _COVARIANCE)
        for room in rooms
        for index in range(0, room.frame_count, 2)
    ]
    reducers = [DriftReducer(LandmarkEstimator(), settings, saved=saved[:size]) for size in sizes]
    estimator, seconds, found = LandmarkEstimator(), np.zeros((queries, len(sizes))), np.zeros(len(sizes))
    for query in range(queries):
        room, index = rooms[query % (min(sizes) // ANCHORS_A_ROOM)], 2 * (query * 7 % ANCHORS_A_ROOM) + 1
        view = snapshot(room, index)
        for column, reducer in enumerate(reducers):
            anchors, fresh, start = reducer.anchors, replace(view), time.process_time()
            anchors.near(room.pose(index), fresh, settings.matches)
            best = next(iter(anchors.alike(fresh, settings.matches)), None)
            change = estimator.register(best.view, fresh, None) if best else None
            seconds[query, column] = time.process_time() - start
            if best and change:
                miss = SE3.between(anchors.pose(best) @ change.earlier_from_later, room.pose(index))
                found[column] += np.linalg.norm(miss[:3, 3]) < _FOUND_METRES
    medians = 1e3 * np.median(seconds, axis=0)
    rows: list[list[str | float]] = [
        [size, ms, ms / medians[0], 100 * count / queries, reducer.anchors.size / 1e6, megabytes(reducer)]
        for size, ms, count, reducer in zip(sizes, medians, found, reducers, strict=True)
    ]
    method = (
        f"Maps of simulated rooms, with {ANCHORS_A_ROOM} anchors each. A query describes a new view, searches by pose "
        "and by appearance, and verifies the likest anchor; the time is the median CPU time. It has found its place if "
        f"that is within {_FOUND_METRES} m. The landmarks' cap is {settings.max_memory:g} MB."
    )
    columns = "Anchors", "Query (ms)", "Ratio", "Found (%)", "Landmarks (MB)", "All (MB)"
    return Table("Map size", columns, rows, method)


def snapshot(simulation: Simulation, index: int) -> Snapshot:
    """A frame's corners at their true distances, as the window would hand them over."""
    image, camera, pose = simulation.frame(index).image, simulation.camera, simulation.pose(index)
    pixels = cv2.goodFeaturesToTrack(image, 250, 0.005, 8).reshape(-1, 2).astype(np.float64)
    directions = camera.unproject(pixels)
    rhos = directions[:, 2] / simulation.depth(index)[pixels[:, 1].astype(int), pixels[:, 0].astype(int)]
    points = np.column_stack((directions, rhos, _RHO_SIGMA * rhos))
    return Snapshot(image, Exposure(camera), pixels, points, pose[2, :3].copy(), pitch_for(camera), is_metric=True)


def _room(seed: int) -> Simulation:
    """One lap. Every second frame is an anchor."""
    scenario = Scenario(scenarios.CAMERA, 10, ANCHORS_A_ROOM / 5, motions.laps(10), scenes.room(seed), None, seed=seed)
    return Simulation(replace(scenario, imaging=scenarios.IMAGING))
