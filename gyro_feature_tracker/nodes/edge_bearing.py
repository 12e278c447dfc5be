"""edge_bearing: images and their motion in, and perhaps a compass; the bearing out."""

import contextlib
import math
from typing import Any

from sensor_msgs.msg import Imu

from ..bearing.bearing import Bearing
from ..bearing.stage import EdgeBearing
from ..compiled import if_compiled
from ..messages.stages import bearing_message, motion_from
from .support.camera_node import CameraNode
from .support.earth_topics import subscribe_compass


class EdgeBearingNode(CameraNode):
    """Hosts `EdgeBearing`."""

    NAME, SECTIONS = "edge_bearing", ("bearing",)
    stage: EdgeBearing

    def renew(self) -> None:
        """Make the stage."""
        self.stage = EdgeBearing(self.lens.camera, self.settings.bearing, self.notices)
        self.stage.update(self.gyro)
        self._latest: Bearing | None = None

    def warm_up(self) -> None:
        """Edges that are switched off are compiled only if they are switched on."""
        with contextlib.nullcontext() if self.settings.bearing.enabled else if_compiled():
            self.stage.warm_up()

    def join(self) -> None:
        """Either kind of compass is optional."""
        self._bearing = self.advertise(Imu, "bearing")
        self.follow_camera()
        subscribe_compass(self, lambda reading: self.stage.add_compass(reading))
        self.follow_gyro_model()
        self.follow_learned_lens()

    def process(self, image: Any, *others: Any) -> None:
        """Publish the frame's bearing."""
        self.stage.settings = self.settings.bearing
        grey, motion = self.grey(image), motion_from(others[0])
        repeated = self.repeats.is_repeat(grey, motion)
        self._latest = self.stage.coast(motion) if repeated else self.stage.process(grey, motion)
        self._bearing.publish(bearing_message(self._latest, f"{image.header.frame_id}_level"))

    def figures(self) -> dict[str, object]:
        """The latest bearing."""
        figures = super().figures()
        if bearing := self._latest:
            figures["yaw (deg)"] = math.degrees(bearing.yaw)
            figures["matched bins"] = bearing.confidence
            figures["tied to north"] = bearing.tied_to_north
        return figures


NODE = EdgeBearingNode
