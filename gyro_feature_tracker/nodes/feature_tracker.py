"""feature_tracker: images and their motion in; tracks out."""

from collections import deque
from typing import Any

import numpy as np
from sensor_msgs.msg import Image, PointCloud, PointCloud2, PointField

from ..arrays import Image as Pixels
from ..inertial.frame_motion import FrameMotion
from ..messages.detections import read_detections
from ..messages.images import read_mask
from ..messages.stages import motion_from, stamped
from ..messages.standard import fill_image, fill_tracks, read_travel
from ..messages.vins import feature_cloud
from ..results.drawing import TRAIL_FRAMES, draw_frame
from ..sensors import SECOND_NS
from ..tracking.stage import FeatureTracker
from ..tracking.tracks import Tracks
from .support.camera_node import CameraNode
from .support.frames import MAX_WAIT, Extra
from .support.subscription import Source


class FeatureTrackerNode(CameraNode):
    """Hosts `FeatureTracker`. The optional outputs are made only while they have a subscriber."""

    NAME, SECTIONS = "feature_tracker", ("tracker",)
    stage: FeatureTracker

    def renew(self) -> None:
        """Make the stage."""
        settings, camera = self.settings.tracker, self.lens.camera
        mask = read_mask(settings.mask) if settings.mask else None
        # The mask sets the first size, which camera_info may yet confirm.
        first = camera if mask is None else camera.resized(mask.shape[1], mask.shape[0])
        self.stage = FeatureTracker(first, settings, self.notices, mask)
        self.stage.set_camera(camera)
        self._motion: FrameMotion | None = None
        self._recent: deque[Tracks] = deque(maxlen=TRAIL_FRAMES)

    def reset(self) -> None:
        """Drop every track. Ids go on counting, so that no subscriber takes a new feature for an old one."""
        self.stage.set_camera(self.lens.camera)
        self._refined = None

    def join(self) -> None:
        """Read detections and travel only if the settings ask for them."""
        self._tracks = self.advertise(PointCloud2, "tracks")
        self._picture = self.advertise(Image, "tracks/image", 1)
        self._vins = {name: self.advertise(PointCloud, f"tracks/vins_{name}") for name in ("mono", "fusion")}
        self.follow_camera()
        self.follow_learned_lens()
        self._detections, self._detector = Extra(), None
        if self.settings.tracker.selector == "external":
            self._detector = self.subscribe_optional([Source("detections", PointCloud2)], self._detections.add, 10)
        if self.settings.tracker.use_travel:
            take = self.guarded(lambda cloud: self.stage.add_travel(read_travel(cloud)))
            self.create_subscription(PointCloud2, "tracks/_travel", take, 1)

    def max_wait(self, stamp: int) -> float:
        """Wait for this frame's detections."""
        return MAX_WAIT if self._detector and self._detections.due(stamp, self._detector) else super().max_wait(stamp)

    def process(self, image: Any, *others: Any) -> None:
        """Publish the frame's tracks."""
        grey, motion = self.grey(image), motion_from(others[0])
        header = motion.stamp_ns, image.header.frame_id
        cloud = self._detections.take(motion.stamp_ns) if self._detector else None
        self.stage.settings = self.settings.tracker
        detections, repeated = None if cloud is None else read_detections(cloud), self.repeats.is_repeat(grey, motion)
        tracks = Tracks.none() if repeated else self.stage.process(grey, motion, detections)
        message = stamped(PointCloud2(), *header)
        fill_tracks(message, tracks, PointField)
        self._tracks.publish(message)
        if repeated:
            return

        self._offer_vins(tracks, motion, header)
        self._offer_picture(grey, tracks, motion, header)
        self._motion = motion
        self._recent.append(tracks)

    def faults(self) -> list[str]:
        """Without detections, an external selector starts no tracks."""
        return super().faults() + ([self._detector.why_silent()] if self._detector and self._detector.silent else [])

    def figures(self) -> dict[str, object]:
        """How many tracks, and how old."""
        ages = self._recent[-1].ages if self._recent else np.zeros(0)
        age = float(np.median(ages)) if len(ages) else 0.0
        return {**super().figures(), "tracks": len(ages), "median track age (frames)": age}

    def _offer_vins(self, tracks: Tracks, motion: FrameMotion, header: tuple[int, str]) -> None:
        seconds = (motion.stamp_ns - (self._motion or motion).stamp_ns) / SECOND_NS
        for name, publisher in self._vins.items():
            if seconds > 0 and publisher.get_subscription_count():
                cloud = feature_cloud(tracks, self._recent[-1], seconds, fusion=name == "fusion")
                publisher.publish(stamped(cloud, *header))

    def _offer_picture(self, grey: Pixels, tracks: Tracks, motion: FrameMotion, header: tuple[int, str]) -> None:
        if self._picture.get_subscription_count():
            rotation, picture = motion.rotation_since(self._motion), stamped(Image(), *header)
            fill_image(picture, draw_frame(self.lens.camera, grey, tracks, rotation, motion.up, self._recent), "bgr8")
            self._picture.publish(picture)


NODE = FeatureTrackerNode
