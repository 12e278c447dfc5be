"""What the five nodes share: parameters, the calibration file, diagnostics, and being reset, paused and managed."""

import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from rclpy.clock import Clock, ClockType  # type: ignore[attr-defined]
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ...calibration.files import gyro_from_text, load_calibration
from ...config import Settings
from ...errors import InputError, Notices
from ...estimation.calibration import Calibration
from ...inertial.gyro_model import GyroModel
from ...settings import Spec
from .health import Health
from .managed_node import ManagedNode
from .parameters import Parameters
from .subscription import POLICIES, Source, Subscription, imu_source

IMU_DEPTH = 4000
"""Queue depth for IMU samples: at 200 Hz, enough to outlast a process that stalls for 20 s."""
_TICK, _TICKS_A_REPORT = 0.25, 4


class StageNode(ManagedNode):
    """Hosts one stage. Making it compiles the kernels; `connect` then joins the topics."""

    NAME: ClassVar[str]
    SECTIONS: ClassVar[Sequence[str]]
    """The sections of the settings that become this node's parameters."""
    PARAMETERS: ClassVar[Mapping[str, Spec]] = {
        "calibration": Spec("", "A calibration file. Without one, camera_info and TF give the lens and the mounting."),
        "autostart": Spec(True, "Become active at once. Turn it off for a lifecycle manager."),
    }
    stage: Any

    def __init__(self) -> None:
        super().__init__(self.NAME)
        # Timers run on this, so that a node still reports while a simulated clock stands still.
        self.steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self.notices = Notices(lambda text: self.get_logger().warning(text))
        self.parameters = Parameters(self, self.PARAMETERS, self.SECTIONS, self.notices)
        self._remapped: dict[str, bool] = {}
        self.calibration = self._load_calibration()
        self.gyro = self.calibration.gyro
        self.inputs: list[Subscription] = []
        self.published = 0
        self._ticks = 0
        self._made_at = time.monotonic()
        self.prepare()
        self.get_logger().info("Loading kernels. The first start compiles them, unless `gyro-track compile` has.")
        self.renew()
        self.warm_up()

    @property
    def settings(self) -> Settings:
        """The settings as they are now."""
        return self.parameters.settings

    def prepare(self) -> None:
        """Make whatever outlives a reset."""

    def renew(self) -> None:
        """Make `stage` anew."""
        raise NotImplementedError

    def warm_up(self) -> None:
        """Compile or load the kernels, so that no message waits for that."""
        self.stage.warm_up()

    def join(self) -> None:
        """Create this node's own publishers and subscriptions."""
        raise NotImplementedError

    def faults(self) -> list[str]:
        """Why nothing comes out."""
        raise NotImplementedError

    def figures(self) -> dict[str, object]:
        """Values for the diagnostics."""
        return {}

    def tick(self) -> None:
        """Called a few times a second, whatever comes or does not."""

    def shut_down(self) -> None:
        """Called once a signal has asked the process to end, and not if it fails."""

    def connect(self) -> None:
        """Join the topics."""
        self._health = Health(self, self.notices)
        self.join()
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.offer_control(autostart=bool(self.parameters["autostart"]))
        self.create_timer(_TICK, self._tick, clock=self.steady_clock)
        self.follow_graph()
        self.get_logger().info(f"Ready after {time.monotonic() - self._made_at:.1f} s.")

    def follow_graph(self) -> None:
        """Fit the topics to the other nodes that are there now."""
        for subscription in self.inputs:
            subscription.follow_publishers()

    def subscribe(
        self, sources: Sequence[Source], callback: Callable[[Any], object], depth: int, **options: bool
    ) -> Subscription:
        """A new input. It is passed over while the node is not running, unless it may come only once."""
        take = self.guarded(callback if options.get("latched") else lambda each: self.is_running and callback(each))
        self.inputs.append(Subscription(self, sources, take, depth, **options))
        return self.inputs[-1]

    def advertise(self, kind: type, topic: str, qos: QoSProfile | int = 10) -> Any:
        """A new publisher. It is reliable, which suits subscribers of either kind."""
        return self.create_publisher(kind, topic, qos, qos_overriding_options=QoSOverridingOptions(POLICIES))

    def imu_sources(self) -> list[Source]:
        """Where imu_bridge's samples are: on `imu/data`, or on a hidden topic under it where that name is taken."""
        hidden = f"{self.resolve_topic_name('imu/data')}/_bridged"
        return [imu_source(hidden, is_fallback=True), imu_source("imu/data")]

    def is_remapped(self, topic: str) -> bool:
        """Whether the user has named another topic in its place."""
        if topic not in self._remapped:  # frames ask, and remappings never change
            self._remapped[topic] = self.resolve_topic_name(topic) != self.resolve_topic_name(topic, only_expand=True)
        return self._remapped[topic]

    def follow_gyro_model(self) -> None:
        """Pass pose_fusion's calibration updates to `on_gyro_model`."""
        take = self.guarded(lambda message: self.on_gyro_model(gyro_from_text(message.data)))
        self.create_subscription(String, "calibration/gyro", take, latched())

    def on_gyro_model(self, model: GyroModel) -> None:
        """Use a new calibration."""
        self.gyro = model
        self.stage.update(model)

    def guarded(self, callback: Callable[..., object]) -> Callable[..., None]:
        """A callback that cannot end the node: a robot is better served by a fresh stage than by none."""

        def call(*messages: Any) -> None:
            try:
                callback(*messages)
            except InputError as error:
                self.notices.warn("".join(filter(str.isalpha, str(error)))[:40], f"A message was skipped: {error}")
            except Exception as error:  # noqa: BLE001
                kind = f"bug {type(error).__name__}"
                if kind not in self.notices.texts:
                    self.get_logger().error(traceback.format_exc())
                self.notices.warn(kind, f"The stage was restarted after a bug ({error!r:.100}); please report it.")
                self.renew()

        return call

    def reset(self) -> None:
        """Forget everything, at the user's request."""
        self.renew()

    def _load_calibration(self) -> Calibration:
        """Of the camera whose images this node is given."""
        file, notices = self.parameters.text("calibration"), Notices()
        if not file:
            return Calibration()
        topic = self.resolve_topic_name("image").removesuffix("/compressed")
        calibration = load_calibration(Path(file).expanduser(), topic=topic, notices=notices)
        if self.is_remapped("image") and (text := notices.texts.get("camera chosen")):
            self.notices.warn("camera chosen", text)
        return calibration

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._health.forget_notices()
        self.reset()
        response.success, response.message = True, f"{self.get_name()} was reset"
        return response

    def _tick(self) -> None:
        self.follow_graph()
        self.tick()
        self._ticks += 1
        if self._ticks % _TICKS_A_REPORT == 0:
            totals = {subscription.topic: subscription.count for subscription in self.inputs if subscription.count}
            faults, figures = self.faults() if self.is_running else [], {"state": self.state, **self.figures()}
            self._health.report(faults, {**totals, "output": self.published}, figures)


def latched() -> QoSProfile:
    """For a topic whose last message also goes to subscribers that come later."""
    return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
