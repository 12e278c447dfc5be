"""pose_fusion's map: the thread that works on it, its file, its hints, and the copy that outlasts a restart."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from ...anchors.layer import AnchorLayer
from ...anchors.saved_map import SavedAnchor, load_map, save_map, write_map
from ...arrays import Floats
from ...errors import InputError
from ...geometry import se3, so3
from ...geometry.groups import SE3
from ...pose_fusion import PoseEstimate
from ...settings import Spec
from .base_frame import BaseFrame
from .checkpoint import Checkpoint
from .restart_files import restart_file
from .stage_node import StageNode

MAP_PARAMETERS = {
    "map": Spec("", "A saved map to find the place in. If there is no such file yet, a new map is begun."),
    "save_map_to": Spec("", "Where the save_map service writes. Empty is `map`, or else a file in ~/.ros.", live=True),
}
_DEFAULT_FILE = "~/.ros/gyro_feature_tracker.map"
_BACKUP_SECONDS, _BACKUP_BYTES_A_SECOND = 2.0, 200_000
"""The copy is renewed this often while the map grows, or less often if that would write more than this."""


class MapKeeper:
    """Everything but `odom` may wait, so the anchors' work and every write go to one other thread."""

    def __init__(self, node: StageNode) -> None:
        self._node, self._pool = node, ThreadPoolExecutor(1, "anchors")
        self._job: Future[None] | None = None
        self._latest: tuple[AnchorLayer, Floats | None] | None = None
        self._backed_up: int | None = None
        """The layer's `changes` when the copy was written."""
        self._backup_at = 0.0
        self._hint: Floats | None = None
        """The base's pose by `initialpose`. It waits for the next frame, which may be the first."""
        self._backup = restart_file(node, ".map")
        self._saved = self._given = self._load_given()
        self._has_found_place = False
        self._is_resumed = False
        """Whether the pose in the map was taken over from an earlier stage that knew it."""

    @property
    def is_placed(self) -> bool:
        """Whether the present stage has recognized the given map, or none was given."""
        return not self._given or (self._latest is not None and self._has_found_place)

    def join(self, base: Callable[[], BaseFrame]) -> None:
        """Offer the service, and listen for hints."""
        node, self._base = self._node, base
        node.create_service(Trigger, "~/save_map", self._on_save)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_hint, 1)

    def reset(self) -> None:
        """Forget all but the given map."""
        self._saved, self._is_resumed, self._latest, self._backed_up = self._given, False, None, None

    def carried_over(self) -> list[SavedAnchor]:
        """The anchors that a new stage begins with: those of the one that it replaces."""
        if self._latest:
            (layer, frame_from_map), self._latest = self._latest, None
            self._saved, self._is_resumed = layer.anchors(None, frame_from_map), frame_from_map is not None
        return self._saved

    def resumed(self, left: Checkpoint) -> list[SavedAnchor]:
        """The anchors of the pose_fusion that left this checkpoint."""
        with suppress(InputError, OSError):  # it had none of its own yet
            self._saved = load_map(self._backup)
        self._is_resumed, self._backed_up = left.is_placed, len(self._saved)
        return self._saved

    def as_published(self, estimate: PoseEstimate) -> PoseEstimate:
        """After a restart the pose goes on in the map, as surely as the odometry, until the anchors are seen again."""
        if estimate.is_placed or not self._is_resumed:
            return estimate
        return replace(estimate, is_placed=True, map_covariance=estimate.odom_covariance)

    def after_frame(self, layer: AnchorLayer, estimate: PoseEstimate, published_from_camera: Floats) -> None:
        """Set the other thread going, now that the frame's pose is out."""
        shown, self._has_found_place = self.as_published(estimate), estimate.is_placed
        self._latest = layer, published_from_camera @ np.linalg.inv(shown.map_from_camera) if shown.is_placed else None
        self._pass_hint(*self._latest)
        if self._backed_up is None:  # the copy is of another run
            self._backed_up, self._backup_at = len(self._saved), 0.0
            self._pool.submit(self._backup.unlink, missing_ok=True)
        if (job := self._job) is None or job.done():
            self._job = self._pool.submit(self._work, *self._latest) if layer.has_work else None
            if job:
                job.result()  # raises what it raised

    def _load_given(self) -> list[SavedAnchor]:
        if not (name := self._node.parameters.text("map")):
            return []
        if not (path := Path(name).expanduser()).exists():
            self._node.get_logger().warning(f"There is no map at {path} yet: beginning a new one.")
            return []
        return load_map(path, self._node.settings.anchors.max_memory)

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

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        parameters, latest, max_megabytes = self._node.parameters, self._latest, self._node.settings.anchors.max_memory
        path = Path(parameters.text("save_map_to") or parameters.text("map") or _DEFAULT_FILE).expanduser()
        if not self.is_placed:
            response.message = (
                f"nothing was saved, since the camera is not placed in the map {parameters.text('map')}: show it a "
                "mapped place or give initialpose, or start without `map` to make a new one"
            )
            return response
        job = self._pool.submit(
            lambda: save_map(path, latest[0].anchors(None, latest[1]) if latest else self._saved, max_megabytes)
        )
        try:
            job.result()  # Jazzy's events executor cannot await in a service, so frames wait for this one write
            response.success, response.message = True, str(path.absolute())
        except InputError as error:
            response.message = str(error)
        except (OSError, ValueError) as error:
            response.message = f"cannot write {path}: {error}; change save_map_to"
        return response

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        position, turn, frame = message.pose.pose.position, message.pose.pose.orientation, message.header.frame_id
        numbers = np.array([position.x, position.y, position.z, turn.x, turn.y, turn.z, turn.w])
        map_frame = self._node.parameters.text("map_frame")
        if frame.lstrip("/") not in ("", map_frame) or not (np.abs(numbers) < 1e9).all() or not numbers[3:].any():
            self._node.get_logger().warning(f"initialpose is left out: give a finite pose in the frame {map_frame}.")
        else:
            self._hint = se3.from_parts(so3.from_quaternion(numbers[3:]), numbers[:3])

    def _pass_hint(self, layer: AnchorLayer, published_from_map: Floats | None) -> None:
        if self._hint is not None:
            pose, self._hint = self._hint @ self._base().base_from_camera, None
            if published_from_map is not None and not layer.has_saved_map:
                pose = SE3.between(published_from_map, pose)
            layer.hint(pose)
