"""The map of a host that keeps only its latest keyframes: they are solved again, and correct the pose graph."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..anchors.graph import PoseGraph
from ..anchors.layer import AnchorLayer
from ..anchors.optimization import PoseGraphOptimization
from ..anchors.saved_map import SavedAnchor
from ..arrays import Floats
from ..cpu import without_thread_pools
from ..estimation.blocks import Block
from ..geometry.groups import SE3
from ..geometry.trajectory import Trajectory
from ..heap import return_freed_memory
from ..odometry.record import Record
from .refine import Run, refine
from .structure import Structure, metric_views


class MapRefinement:
    """Made on the frames' thread, from the trajectory by the anchors up to the latest. Its methods are for others."""

    def __init__(self, layer: AnchorLayer, start: Trajectory, record: Record, held: set[Block]) -> None:
        self._layer, self._start, self._first, self._held = layer, start, layer.frames - len(start), held
        self._copy_record = record.begin_copy(self._first)
        self._structures: list[Structure] = []

    def solve(self, is_late: Callable[[], bool]) -> bool:
        """Returns whether there was anything to solve. Once it is late, each piece takes no step but its first."""
        first, (loops, cuts) = self._first, self._layer.loops()
        loops = {(a - first, b - first): loop for (a, b), loop in loops.items()}
        run = Run(self._copy_record(), self._start, loops, {frame - first for frame in cuts}, self._held)
        with without_thread_pools():
            self._structures = refine(run, lambda _: None, is_late).structures
        return_freed_memory()
        return bool(self._structures)

    def anchors(self, frame_from_map: Floats | None) -> list[SavedAnchor]:
        """As `AnchorLayer.anchors`. Those that were made before the record or after it move with their neighbours."""
        frame_of = {ns: frame for frame, ns in enumerate(self._start.stamps_ns.tolist(), self._first)}
        pieces = [
            {frame_of[ns]: pose for ns, pose in zip(solved.stamps_ns.tolist(), solved.poses, strict=True)}
            for solved in (each.reconstruction.keyframes for each in self._structures)
        ]
        views = metric_views(self._structures)
        found = self._layer.anchors(None, frame_from_map, views, lambda graph: solve_graph(graph, pieces))
        if not all(np.isfinite(each.map_from_camera).all() for each in found):
            raise FloatingPointError("a refined pose is not finite")
        return found


def solve_graph(graph: PoseGraph, pieces: list[dict[int, Floats]]) -> dict[int, Floats]:
    """The nodes' poses, once the factors and the gravity within each piece are as its poses have them."""
    factors, ups = graph.factors, dict(graph.ups)
    for poses in pieces:
        for at, factor in enumerate(factors):
            if factor.a in poses and factor.b in poses:
                factors[at] = replace(factor, a_from_b=SE3.between(poses[factor.a], poses[factor.b]))
        ups |= {node: np.linalg.norm(up) * poses[node][2, :3] for node, up in ups.items() if node in poses}
    return PoseGraphOptimization(SE3, list(graph.poses)[1:], factors, graph.tolerance).run(graph.poses, ups)
