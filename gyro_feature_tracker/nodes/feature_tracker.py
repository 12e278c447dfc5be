"""feature_tracker: images and their motion in; tracks out."""

from typing import Any

import numpy as np
from sensor_msgs.msg import Image, PointCloud, PointCloud2, PointField

from ..arrays import Floats
from ..errors import InputError
from ..inertial.frame_motion import FrameMotion
from ..recordings.images import read_mask
from ..recordings.messages import fill_image, fill_tracks
from ..tracking.stage import FeatureTracker
from ..tracking.tracks import Tracks
from .camera_node import CameraNode
from .frames import MAX_WAIT, Extra
from .inlet import Source
from .stage_messages import motion_from, stamped
from .vins import feature_cloud

_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))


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
        self._earlier: tuple[FrameMotion, Tracks] | None = None

    def join(self) -> None:
        """Read detections only if the settings ask for them."""
        self._tracks = self.outlet(PointCloud2, "tracks")
        self._picture = self.outlet(Image, "tracks/image", 1)
        self._vins = {name: self.outlet(PointCloud, f"tracks/vins_{name}") for name in ("mono", "fusion")}
        self.follow_camera()
        self._detections, self._detector = Extra(), None
        if self.settings.tracker.selector == "external":
            self._detector = self.extra_inlet([Source("detections", PointCloud2)], self._detections.add, 10)

    def patience(self, stamp: int) -> float:
        """Wait for this frame's detections."""
        return MAX_WAIT if self._detector and self._detections.due(stamp, self._detector) else super().patience(stamp)

    def process(self, image: Any, *others: Any) -> None:
        """Publish the frame's tracks."""
        grey, motion = self.grey(image), motion_from(others[0])
        header = motion.stamp_ns, image.header.frame_id
        cloud = self._detections.take(motion.stamp_ns) if self._detector else None
        self.stage.settings = self.settings.tracker
        tracks = self.stage.process(grey, motion, None if cloud is None else _pixels(cloud))
        message = stamped(PointCloud2(), *header)
        fill_tracks(message, tracks, PointField)
        self._tracks.publish(message)

        earlier, self._earlier = self._earlier, (motion, tracks)
        for name, outlet in self._vins.items():
            if earlier and earlier[0].stamp_ns < motion.stamp_ns and outlet.get_subscription_count():
                seconds = (motion.stamp_ns - earlier[0].stamp_ns) * 1e-9
                outlet.publish(stamped(feature_cloud(tracks, earlier[1], seconds, fusion=name == "fusion"), *header))
        if self._picture.get_subscription_count():
            from ..evaluation.drawing import draw_frame

            rotation, picture = motion.rotation_since(earlier and earlier[0]), stamped(Image(), *header)
            fill_image(picture, draw_frame(self.lens.camera, grey, tracks, rotation, motion.up), "bgr8")
            self._picture.publish(picture)

    def faults(self) -> list[str]:
        """Without detections, an external selector starts no tracks."""
        return super().faults() + ([self._detector.why_silent()] if self._detector and self._detector.silent else [])

    def figures(self) -> dict[str, object]:
        """How many tracks, and how old."""
        ages = self._earlier[1].ages if self._earlier else np.zeros(0)
        age = float(np.median(ages)) if len(ages) else 0.0
        return {**super().figures(), "tracks": len(ages), "median track age (frames)": age}


def _pixels(cloud: PointCloud2) -> Floats:
    """The (n, 2) points of a cloud, from its fields u and v, or else x and y."""
    fields = {field.name: field for field in cloud.fields}
    chosen = [fields.get(name) for name in ("uv" if "u" in fields else "xy")]
    order = ">" if cloud.is_bigendian else "<"
    shape, strides = (cloud.height, cloud.width), (cloud.row_step, cloud.point_step)
    if not all(shape):
        return np.zeros((0, 2))
    try:
        u, v = (np.ndarray(shape, order + _FIELD_TYPES[each.datatype], cloud.data, each.offset, strides) for each in chosen)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError("detections must be a PointCloud2 with the pixel fields u and v: check its layout") from None
    points = np.column_stack((u.ravel(), v.ravel())).astype(np.float64)
    return points[np.isfinite(points).all(axis=1)]


NODE = FeatureTrackerNode
