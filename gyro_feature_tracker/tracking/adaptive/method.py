"""The default tracker: the gyro paper's energy, with a prior that is centred and weighted by what the images show."""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Image
from ...geometry.camera import Camera
from ..follower import TOP_UP_SHARE, Follower
from ..kernels.lanes import new_rows
from ..kernels.pyramid import Pyramid, shrunk
from ..selection.corners import spread
from ..settings import TrackerSettings
from ..turn import Turn
from .coarse_to_fine import Workspace, new_workspace
from .detection import Demand, pick_features
from .features import Features, FrameContext, Parts, Results, follow_features
from .losses import retire
from .matching import Noise
from .memory import CORNER, GIVEN, Memory
from .probes import PROBE_ROWS, FramePair
from .scene_motion import SceneFollower, SceneMotion
from .speckle import SpeckleFilter
from .travel import NO_PRIORS, travel_priors

_SCENE_SIDE = 48  # px: about the smallest level on which the scene is still told from its outline
_FIRST_NOISE = (0.1, 0.02, 0.15)
_MIN_PRIOR_SIGMA = 0.6  # px
_PRIOR_SIGMA_BY_PARALLAX = 4.0
_SEARCH_EVERY = 5  # frames


class Adaptive(Follower):
    """Each frame: register the scene, measure the noise, and follow every feature from there."""

    def __init__(self, camera: Camera, settings: TrackerSettings, parts: Parts | None = None) -> None:
        super().__init__(camera, settings)
        self.parts = parts or Parts()
        self._small = shrunk(camera)
        width, height = self._small.width, self._small.height
        scene_level = max(int(math.log2(math.sqrt(width * height) / _SCENE_SIDE)), 0)
        self._top = max(scene_level - 1, 2)
        self._earlier, self._pyramid = (Pyramid(width, height, self._top + 2) for _ in range(2))
        self._noise = np.tile(_FIRST_NOISE, (self._top + 2, 1))
        self._scene = SceneFollower(self._small, scene_level)
        self._memory, self._speckle = Memory(), SpeckleFilter(camera.height)
        self._scratch, self._workspaces = new_rows(PROBE_ROWS), [new_workspace(self._top + 2) for _ in range(2)]
        self._drifts = np.zeros((0, 4))
        self._frames_since_search = self._count_after_search = 0
        self._started = False

    def refine_camera(self, camera: Camera) -> None:
        """See `Follower`."""
        self.camera, self._small = camera, shrunk(camera)
        self._scene.refine_camera(self._small)

    def follow(
        self, image: Image, points: Floats, bearings: Floats, turn: Turn | None, detections: Floats | None
    ) -> tuple[Floats, Floats]:
        """See `Follower`."""
        self._earlier, self._pyramid = self._pyramid, self._earlier
        self._pyramid.fill(self._speckle.apply(image))
        refiltered = self._speckle.watch(image)
        if not self._started:
            self._started = True
            return points, np.zeros((0, 2, 2))
        frames = FramePair(
            self._earlier.atlas, self._pyramid.atlas, self._pyramid.layouts, self._noise, 1.0, self._scratch
        )
        scene = self._scene.follow(frames, turn)
        if turn is not None and not self.parts.scene_fit:
            scene = scene._replace(turn=Turn(self._small, turn.matrix, turn.rates))
        frames = frames._replace(gain=scene.gain)
        if self.parts.measured_noise:
            self._scene.measure_noise(frames, scene, self._top + 1)
        positions, covariances, self._drifts = self._follow_features(frames, scene, turn, points, bearings)
        if self.parts.retirement:
            retire(self._memory.pool.states, self._memory.slots, positions)
        if refiltered:
            self._pyramid.fill(self._speckle.apply(image))
            positions[self._memory.forget_looks()] = np.nan
        return positions, covariances.reshape(-1, 2, 2)

    def drift_after(self, drifts: Floats, covariances: Floats) -> Floats:
        """See `Follower`."""
        return self._drifts.reshape(-1, 2, 2)

    def adopt(self, points: Floats) -> None:
        """See `Follower`."""
        self._memory.add(len(points), GIVEN)

    def keep(self, kept: Bools) -> None:
        """See `Follower`."""
        self._memory.keep(kept)

    def discover(self, image: Image, held: Floats, allowed: Image | None, detections: Floats | None) -> Floats:
        """See `Follower`."""
        wanted, new = self.settings.max_features, [held[:0]]
        self._frames_since_search += 1
        # A scene that had no more to give is not searched again at once.
        recent = detections is None and self._frames_since_search < _SEARCH_EVERY
        if len(held) > TOP_UP_SHARE * (min(self._count_after_search, wanted) if recent else wanted):
            return new[0]
        picks: Iterable[tuple[int, Floats]]
        if detections is None:
            demand = Demand(held, wanted, image.shape, allowed, self.settings.edge_features)
            picks = pick_features(self._pyramid, self._noise, demand, self._scene.is_fixed_at)
        else:
            picks = [(CORNER, spread(detections, held, wanted, image.shape, allowed))]
        for kind, points in picks:
            self._memory.add(len(points), kind)
            new.append(points)
        self._frames_since_search, self._count_after_search = 0, len(self._memory.slots)
        return np.concatenate(new)

    @cached_property
    def _second_thread(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(1)

    def _follow_features(
        self, frames: FramePair, scene: SceneMotion, turn: Turn | None, points: Floats, bearings: Floats
    ) -> Results:
        count, pool = len(points), self._memory.pool
        prior_variance = (_MIN_PRIOR_SIGMA + _PRIOR_SIGMA_BY_PARALLAX * scene.parallax) ** 2
        context = FrameContext(
            self._top, scene.agreement, scene.parallax, prior_variance, Noise(*self._noise[0].tolist()), self.parts
        )
        predicted, warps = scene.turn.carry(bearings)
        if not self.parts.warp:
            warps[:] = np.eye(2)
        priors = NO_PRIORS
        if turn is not None and turn.travel is not None:
            gyro = Turn(self._small, turn.matrix, turn.rates).transfer()
            priors = travel_priors(gyro, turn.travel, points, bearings, predicted, prior_variance)
        features = Features(self._memory.slots, points, predicted, warps.reshape(-1, 4), priors)
        out = Results(np.empty((count, 2)), np.empty((count, 4)), np.empty((count, 4)))

        def follow(part: slice, workspace: Workspace) -> None:
            rows, results = Features._make(each[part] for each in features), Results._make(each[part] for each in out)
            follow_features(frames, context, pool, rows, workspace, results)

        if self.settings.threads == 1:
            follow_features(frames, context, pool, features, self._workspaces[0], out)
        else:
            second_half = self._second_thread.submit(follow, slice(count // 2, None), self._workspaces[1])
            follow(slice(count // 2), self._workspaces[0])
            second_half.result()
        return out
