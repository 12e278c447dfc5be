"""pose_fusion's map: the thread that works on it, its file, the poses that it is told, and its copy for a restart."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from ...anchors.layer import AnchorLayer, ForcedPose
from ...anchors.saved_map import SavedAnchor, load_map, save_map, write_map
from ...arrays import Floats
from ...errors import InputError
from ...geometry.groups import SE3
from ...messages.tf_tree import rigid
from ...pose_fusion import PoseEstimate
from ...refinement.live_map import MapRefinement
from ...settings import Spec
from .checkpoint import Checkpoint
from .deferred import offer_deferred
from .restart_files import restart_file
from .stage_node import StageNode

MAP_PARAMETERS = {
    "map": Spec("", "A saved map to find the place in. If there is no such file yet, a new map is begun.", live=True),
    "save_map_to": Spec("", "Where the save_map service writes. Empty is `map`, or else a file in ~/.ros.", live=True),
    "save_map_on_exit": Spec(False, "Save the map when the node is stopped.", live=True),
}
PATH_FRAMES = 9000
_DEFAULT_FILE = "~/.ros/gyro_feature_tracker.map"
_BACKUP_SECONDS, _BACKUP_BYTES_A_SECOND = 2.0, 200_000
"""The copy is renewed this often while the map grows, or less often if that would write more than this."""
_EXIT_SECONDS = 3.0
"""Then the refinement ends with its present step. Launch complains after 5 s, and kills after 10."""


class MapKeeper:
    """Everything but `odom` may wait, so the anchors' work and every write go to one other thread.

    A refinement takes seconds, so it has a third. It begins once the map has been saved without it.
    """

    def __init__(self, node: StageNode, refinement: Callable[[], MapRefinement | None]) -> None:
        self._node, self._pool = node, ThreadPoolExecutor(1, "anchors")
        self._refinement, self._refiner = refinement, ThreadPoolExecutor(1, "refinement")
        self._saving: Future[str] | None = None
        """The latest unrefined write."""
        self._deadline = math.inf
        self._job: Future[None] | None = None
        self._latest: tuple[AnchorLayer, Floats | None] | None = None
        self._backed_up: int | None = None
        """The layer's `changes` when the copy was written."""
        self._backup_at = 0.0
        self._told: dict[str, tuple[Floats, Floats]] = {}
        """By topic, the base's pose and its covariance. They wait for the next frame, which may be the first."""
        self._loaded: tuple[str, list[SavedAnchor], AnchorLayer] | None = None
        """By `load_map`. It waits too."""
        self._backup, self._file = restart_file(node, ".map"), node.parameters.text("map")
        self._known: tuple[int, ...] = ()
        """The version of the file that was last read or written, which is therefore a map."""
        self._saved = self._given = self._load_given()
        self._has_found_place = self._is_north_up = False
        self._is_resumed = False
        """Whether the pose in the map was taken over from an earlier stage that knew it."""

    @property
    def is_placed(self) -> bool:
        """Whether the present stage has recognized the given map, or none was given."""
        return not self._loaded and (not self._given or (self._latest is not None and self._has_found_place))

    def join(self) -> None:
        """Offer the services, and listen for poses."""
        offer_deferred(self._node, "~/save_map", self._save)
        offer_deferred(self._node, "~/load_map", lambda: self._pool.submit(self._load))
        for topic in ("initialpose", "set_pose"):
            self._node.create_subscription(PoseWithCovarianceStamped, topic, partial(self._on_pose, topic), 1)

    def save_on_exit(self) -> None:
        """If that was asked for. A save that is under way is hurried too."""
        self._deadline = time.monotonic() + _EXIT_SECONDS
        if self._node.parameters["save_map_on_exit"]:
            try:
                self._node.get_logger().info(f"The map was saved as {self._save().result()}.")
            except InputError as error:
                self._node.get_logger().warning(f"On exit, {error}.")
        self._refiner.shutdown()

    def reset(self) -> None:
        """Forget all but the given map."""
        self._saved, self._is_resumed, self._latest, self._backed_up = self._given, False, None, None

    def carried_over(self) -> list[SavedAnchor]:
        """The anchors that a new stage begins with: those of the one that it replaces."""
        if self._latest:
            (layer, frame_from_map), self._latest = self._latest, None
            self._saved, self._is_resumed = layer.anchors(None, frame_from_map), frame_from_map is not None
        return self._saved

    def resumed(self, left: Checkpoint) -> AnchorLayer:
        """With the anchors of the pose_fusion that left this checkpoint."""
        with suppress(InputError, OSError):  # it had none of its own yet
            self._saved = load_map(self._backup)
        self._is_resumed, self._backed_up = left.is_placed, len(self._saved)
        return self._layer(self._saved)

    def as_published(self, estimate: PoseEstimate) -> PoseEstimate:
        """After a restart the pose goes on in the map, as surely as the odometry, until the anchors are seen again."""
        if estimate.is_placed or not self._is_resumed:
            return estimate
        return replace(estimate, is_placed=True, map_covariance=estimate.odom_covariance)

    def before_frame(self, layer: AnchorLayer, base_from_camera: Floats, has_gravity: bool) -> AnchorLayer:
        """The layer to go on with, once it has been told what has come since the frame before."""
        if self._loaded:
            (self._file, self._given, loaded), self._loaded = self._loaded, None
            self.reset()
            self._renew_backup()
            loaded.take_over(layer)
            layer = loaded
        while self._told:
            topic, (map_from_base, covariance) = self._told.popitem()
            pose, published_from_map = map_from_base @ base_from_camera, self._latest and self._latest[1]
            if topic == "set_pose":  # a level pose is one in the plane, as RViz gives it
                layer.force(ForcedPose(pose, covariance, has_gravity and map_from_base[2, 2] > 1 - 1e-9))
                self._renew_backup()
            elif published_from_map is None or layer.has_given_frame:
                layer.hint(pose)
            else:
                layer.hint(SE3.between(published_from_map, pose))
        return layer

    def after_frame(self, layer: AnchorLayer, estimate: PoseEstimate, published_from_camera: Floats) -> None:
        """Set the other thread going, now that the frame's pose is out."""
        shown, self._has_found_place = self.as_published(estimate), estimate.is_placed
        self._latest = layer, published_from_camera @ np.linalg.inv(shown.map_from_camera) if shown.is_placed else None
        if self._backed_up is None:  # the copy is of another run
            self._backed_up, self._backup_at = len(self._saved), 0.0
            self._pool.submit(self._backup.unlink, missing_ok=True)
        if layer.is_north_up and not self._is_north_up:
            self._renew_backup()
        self._is_north_up = layer.is_north_up
        self.work()

    def work(self) -> None:
        """Have the other thread visit the keyframes that wait, unless it is at that already."""
        if self._latest and ((job := self._job) is None or job.done()):
            self._job = self._pool.submit(self._work, *self._latest) if self._latest[0].has_work else None
            if job:
                job.result()  # raises what it raised

    def _renew_backup(self) -> None:
        """The copy is in a frame that no longer holds."""
        self._backed_up, self._backup_at = -1, 0.0
        self._pool.submit(self._backup.unlink, missing_ok=True)

    def _load_given(self) -> list[SavedAnchor]:
        if not self._file:
            return []
        if not (path := Path(self._file).expanduser()).exists():
            self._node.get_logger().warning(f"There is no map at {path} yet: beginning a new one.")
            return []
        return self._read(path)

    def _read(self, path: Path) -> list[SavedAnchor]:
        anchors = load_map(path, self._node.settings.anchors.max_memory)
        self._known = _version(path)
        return anchors

    def _work(self, layer: AnchorLayer, frame_from_map: Floats | None) -> None:
        layer.work()
        is_due = self._backed_up not in (None, layer.changes) and time.monotonic() > self._backup_at
        if is_due and frame_from_map is not None:
            self._backed_up, anchors = layer.changes, layer.anchors(None, frame_from_map)
            size = sum(anchor.landmarks.size for anchor in anchors)
            self._backup_at = time.monotonic() + max(_BACKUP_SECONDS, size / _BACKUP_BYTES_A_SECOND)
            try:
                self._backup.parent.mkdir(parents=True, exist_ok=True)
                write_map(self._backup, anchors)
            except (InputError, OSError) as error:
                self._backup_at = math.inf
                self._node.get_logger().warning(f"A restart will lose the anchors: {error}. Set ROS_HOME.")

    def _layer(self, anchors: list[SavedAnchor]) -> AnchorLayer:
        settings, notices = self._node.settings, self._node.notices
        return AnchorLayer(settings.anchors, anchors, PATH_FRAMES, notices, refines=settings.refinement.enabled)

    def _load(self) -> str:
        if not (name := self._node.parameters.text("map")):
            raise InputError("there is no map to load: set the parameter `map` first")
        path = Path(name).expanduser()
        try:
            anchors = self._read(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error}; check its permissions") from None
        self._loaded = name, anchors, self._layer(anchors)
        return str(path.absolute())

    def _save(self) -> Future[str]:
        name = self._node.parameters.text("save_map_to") or self._file or _DEFAULT_FILE
        latest, saved = self._latest, self._saved
        write = partial(self._write, Path(name).expanduser(), is_placed=self.is_placed)
        self._saving = plain = self._pool.submit(write, lambda: latest[0].anchors(None, latest[1]) if latest else saved)
        with self._falling_back():
            if latest and (refinement := self._refinement()):
                return self._refiner.submit(self._refine, plain, write, refinement, latest)
        return plain

    def _refine(
        self,
        plain: Future[str],
        write: Callable[[Callable[[], list[SavedAnchor]]], str],
        refinement: MapRefinement,
        latest: tuple[AnchorLayer, Floats | None],
    ) -> str:
        """Write the map again, unless a later save has begun, which this must not undo."""

        def is_late() -> bool:
            return plain is not self._saving or time.monotonic() > self._deadline

        name = plain.result()
        with self._falling_back():
            if plain is self._saving and refinement.solve(is_late) and plain is self._saving:
                now = self._latest  # the published frame may have moved meanwhile
                frame_from_map = (now if now and now[0] is latest[0] else latest)[1]
                self._pool.submit(write, partial(refinement.anchors, frame_from_map)).result()
                self._node.get_logger().info(f"The map {name} was refined.")
        return name

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001 - the map is saved, whatever this is
            self._node.get_logger().warning(f"The map is saved without its refinement, which failed: {error!r:.200}")

    def _write(self, path: Path, make: Callable[[], list[SavedAnchor]], *, is_placed: bool) -> str:
        settings = self._node.settings.anchors
        if not is_placed:
            raise InputError(
                f"nothing was saved, since the camera is not placed in the map {self._node.parameters.text('map')}: "
                "show it a mapped place or give initialpose, or start without `map` to make a new one"
            )
        if settings.localize_only and self._given and path == Path(self._file).expanduser():
            raise InputError(f"nothing was saved, since {path} is only read: turn anchors.localize_only off")
        try:
            anchors = make()
            is_known = path.exists() and _version(path) == self._known  # reading it again would slow the frames
            save_map(path, anchors, settings.max_memory, is_known=is_known)
            self._known = _version(path)
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise InputError(f"cannot write {path}: {error}; change save_map_to") from None
        return str(path.absolute())

    def _on_pose(self, topic: str, message: PoseWithCovarianceStamped) -> None:
        pose = rigid(message.pose.pose.position, message.pose.pose.orientation)
        covariance, map_frame = np.reshape(message.pose.covariance, (6, 6)), self._node.parameters.text("map_frame")
        if pose is None or message.header.frame_id.lstrip("/") not in ("", map_frame):
            self._node.get_logger().warning(f"{topic} is left out: give a finite pose in the frame {map_frame}.")
        else:
            variances = covariance.diagonal()
            self._told[topic] = pose, np.diag(np.where(np.isfinite(variances) & (variances > 0), variances, 0.0))


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
