"""What a solved piece knows of the scene: points for other tools, and distances for the anchors."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Floats, Ints
from ..estimation.blocks import POSITION, READOUT, SHAKE, VELOCITY
from ..estimation.factors.factor import Noise
from ..estimation.factors.reprojection import DIRECTION, ORIGIN, PHASE, PIXEL, RHO, sight_of
from ..estimation.landmarks import rhos_from
from ..estimation.optics import corrected
from ..geometry import se3
from ..geometry.camera import Camera
from ..geometry.groups import SE3
from ..geometry.reconstruction import Reconstruction
from ..geometry.trajectory import Trajectory
from .piece import Piece

_WELL_KNOWN = 0.05
"""The relative sigma of the distance of a point that is worth showing."""
_MAX_ERROR = 1.5
"""Pixels. A track that is farther from its point anywhere is false, or has slid along an edge."""


class Structure(NamedTuple):
    """Of one piece, in its own frame."""

    reconstruction: Reconstruction
    """Its points are those whose distance is well known."""
    errors: Floats
    """(m, 2) pixels, of each of those observations."""
    views: dict[int, tuple[Ints, Floats]]
    """By stamp, the ids of a keyframe's tracks, and their directions, inverse distances and sigmas (n, 5)."""
    has_scale: bool

    @classmethod
    def of(cls, piece: Piece, camera: Camera) -> "Structure":
        """Through the lens that it found."""
        problem, state = piece.problem, piece.problem.state
        firsts = np.cumsum([0, *(len(each.landmarks.ids) for each in problem.bundles)])
        parts = []
        for first, (keyframes, landmarks) in zip(firsts, problem.bundles, strict=False):
            own, columns = landmarks.seen.nonzero()
            parts.append((first + own, keyframes[columns], landmarks.observations[own, columns, : PHASE + 1]))
        landmark_of, keyframe_of, rows = map(np.concatenate, zip(*parts, strict=True))
        ids = np.concatenate([each.landmarks.ids for each in problem.bundles])
        points = np.concatenate([each.landmarks.points for each in problem.bundles])
        sigmas = problem.noise[Noise.TRACKS] / np.concatenate([fit.factors[:, 2, 2] for fit in problem.fits])
        stamps_ns = np.array([each.measurements.stamp_ns for each in piece.keyframes])
        views = _views(piece, keyframe_of, (ids[landmark_of], points[landmark_of], sigmas[landmark_of]))

        is_known = sigmas < _WELL_KNOWN * points[:, RHO]
        places: Floats = points[is_known, ORIGIN:DIRECTION] + points[is_known, DIRECTION:RHO] / points[is_known, RHO:]
        kept = is_known[landmark_of]
        point_of, k, rows = np.cumsum(is_known)[landmark_of[kept]] - 1, keyframe_of[kept], rows[kept]
        offsets, phases, readout = places[point_of] - state.of(POSITION)[k], rows[:, PHASE:], state.of(READOUT)
        at_once = np.einsum("ni,nij->nj", offsets, state.rotations[k])
        rolled = at_once - phases * readout * np.einsum("ni,nij->nj", state.of(VELOCITY)[k], state.rotations[k])
        if len(k):
            rolled = Rotation.from_rotvec(-phases * (readout * state.rates + state.of(SHAKE))[k]).apply(rolled)
        errors = rows[:, PIXEL : PIXEL + 2] * camera.width - 0.5 - camera.project(rolled)
        poses = Trajectory(stamps_ns, se3.from_parts(state.rotations, state.of(POSITION)))
        found = Reconstruction(camera, poses, places, point_of, k, camera.project(at_once) + errors)
        return cls(found, errors, dict(zip(stamps_ns.tolist(), views, strict=True)), piece.window.has_scale)

    def sound(self) -> Reconstruction:
        """Without the points that a track misses."""
        found = self.reconstruction
        is_sound = np.ones(len(found.points), bool)
        is_sound[found.point_of[~(np.hypot(*self.errors.T) < _MAX_ERROR) | np.isnan(found.pixels[:, 0])]] = False
        kept = is_sound[found.point_of]
        return found._replace(
            points=found.points[is_sound], point_of=np.cumsum(is_sound)[found.point_of[kept]] - 1,
            keyframe_of=found.keyframe_of[kept], pixels=found.pixels[kept],
        )  # fmt: skip


def metric_views(structures: Sequence[Structure]) -> dict[int, tuple[Ints, Floats]]:
    """The `views` of the pieces that have a scale."""
    return {stamp_ns: view for each in structures if each.has_scale for stamp_ns, view in each.views.items()}


def joined(structures: Sequence[Structure], final: Trajectory) -> Reconstruction | None:
    """The pieces that have a scale, moved onto a trajectory; or else the largest, in a frame and a unit of its own."""
    parts = [each.sound() for each in structures if each.has_scale]
    if not parts:
        return max((each.sound() for each in structures), key=lambda each: len(each.points), default=None)
    stamps_ns = np.concatenate([part.keyframes.stamps_ns for part in parts])
    stamps_ns = np.intersect1d(stamps_ns, final.stamps_ns)
    rows = {stamp_ns: row for row, stamp_ns in enumerate(final.stamps_ns.tolist())}
    keyframes = Trajectory(stamps_ns, final.poses[[rows[stamp_ns] for stamp_ns in stamps_ns.tolist()]])
    columns, count = [], 0
    for part in parts:
        keyframe_of = stamps_ns.searchsorted(part.keyframes.stamps_ns[part.keyframe_of])
        firsts = np.unique(part.point_of, return_index=True)[1]  # each point moves with the first keyframe that saw it
        changes = keyframes.poses[keyframe_of[firsts]] @ SE3.inverse(part.keyframes.poses[part.keyframe_of[firsts]])
        points = np.einsum("nij,nj->ni", changes[:, :3, :3], part.points) + changes[:, :3, 3]
        columns.append((points, count + part.point_of, keyframe_of, part.pixels))
        count += len(points)
    return Reconstruction(parts[-1].camera, keyframes, *map(np.concatenate, zip(*columns, strict=True)))


def _views(piece: Piece, keyframe_of: Ints, landmarks: tuple[Ints, Floats, Floats]) -> Iterator[tuple[Ints, Floats]]:
    """`landmarks` has the track's id, the point and its sigma for each observation."""
    (ids, points, sigmas), state, order = landmarks, piece.problem.state, keyframe_of.argsort(kind="stable")
    optics, ends = (
        corrected(piece.problem.optics, state.shared),
        keyframe_of[order].searchsorted(range(len(piece.frames) + 1)),
    )
    for k, keyframe in enumerate(piece.keyframes):
        seen, own = keyframe.measurements.seen, order[ends[k] : ends[k + 1]]
        _, ours, theirs = np.intersect1d(seen.ids, ids[own], return_indices=True)
        view = np.column_stack((sight_of(state, k, optics, seen.rows).bearings, np.full((len(seen.ids), 2), np.nan)))
        view[ours, 3], view[ours, 4] = rhos_from(points[own[theirs]], state.of(POSITION)[k]), sigmas[own[theirs]]
        yield seen.ids, view
