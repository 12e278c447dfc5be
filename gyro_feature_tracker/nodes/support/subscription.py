"""A subscription that fits itself to its publishers, and can say why it receives nothing."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy, qos_check_compatible
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import SubscriptionEventCallbacks  # type: ignore[attr-defined]  # its home moved after Humble
from sensor_msgs.msg import Imu

from ...messages.serialization import read_imu
from ...messages.standard import stamp_ns
from ...sensors import SECOND_NS

_STEADY = (QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH)
POLICIES = (*_STEADY, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY)
"""What `qos_overrides` parameters may change."""
SILENCE = 2.0
"""Seconds without a message before an input counts as silent."""
_OVERLAP = 1.0
"""Seconds for which an old subscription stays, while the new one is being matched."""


@dataclass(frozen=True)
class Source:
    """One way in which an input may arrive."""

    topic: str
    kind: type
    parse: Callable[[bytes], Any] | None = None
    """Reads the serialized message, in place of rclpy."""
    is_fallback: bool = False
    """Whether it is subscribed to only once it has a publisher."""


def imu_source(topic: str, *, is_fallback: bool = False) -> Source:
    """A topic of sensor_msgs/Imu."""
    return Source(topic, Imu, read_imu, is_fallback)


_Fit = tuple[Source, bool, bool]
"""A source, and whether its subscription is reliable and durable."""


class Subscription:
    """Stamped messages from the first of `sources` that has a publisher.

    Best effort matches every publisher, but loses most large images, so the subscription turns reliable where the
    publishers allow it, unless a QoS override says otherwise.
    """

    def __init__(
        self, node: Node, sources: Sequence[Source], callback: Callable[[Any], object], depth: int,
        *, reliable: bool = False, latched: bool = False,
    ) -> None:  # fmt: skip
        self.count = 0
        self.stamp_ns: int | None = None
        self.frame_id = ""
        self.has_publisher = False
        self._node, self._callback = node, callback
        self._topics = {source: node.resolve_topic_name(source.topic) for source in sources}
        self._depth, self._takes_latched = depth, latched
        self._received_at = time.monotonic()
        self._fit = (next(each for each in sources if not each.is_fallback), reliable, False)
        self._subscription = self._subscribe(*self._fit)
        self._retiring: dict[_Fit, tuple[Any, float]] = {}
        """Earlier subscriptions, and when each was replaced."""

    @property
    def topic(self) -> str:
        """The full name of the topic in use."""
        return self._subscription.topic_name

    @property
    def silent(self) -> bool:
        """Whether nothing has come for a while."""
        return time.monotonic() - self._received_at > SILENCE

    def follow_publishers(self) -> None:
        """Change topic or QoS if the publishers call for it. Call it a few times a second."""
        fit, now = self._best_fit(), time.monotonic()
        if fit != self._fit:
            self._retiring[self._fit] = self._subscription, now
            self._subscription = self._retiring.pop(fit)[0] if fit in self._retiring else self._subscribe(*fit)
            self._fit = fit
        for old, (_, replaced_at) in list(self._retiring.items()):
            if now - replaced_at > _OVERLAP or old[0] != fit[0]:  # two topics must not mix
                self._node.destroy_subscription(self._retiring.pop(old)[0])

    def why_silent(self) -> str:
        """The likely cause of silence, and its cure."""
        topic, kind = self.topic, self._fit[0].kind
        publishers = self._node.get_publishers_info_by_topic(topic)
        if not publishers:
            return f"No publisher on {topic}: start it, or remap the topic, and check ROS_DOMAIN_ID."
        if all(each.topic_type != _type_name(kind) for each in publishers):
            return f"{topic} carries {publishers[0].topic_type}, not {_type_name(kind)}: remap it to another topic."
        reasons = [qos_check_compatible(each.qos_profile, self._subscription.qos_profile)[1] for each in publishers]
        if all(reason.startswith("ERROR") for reason in reasons):
            reason = reasons[0].removeprefix("ERROR: ").split(";")[0]
            return f"QoS mismatch on {topic} ({reason}): change qos_overrides.{topic}.subscription."
        cure = " If it sends large images, give it config/fastdds_large_images.xml." if "Image" in kind.__name__ else ""
        return f"{topic} has a publisher, {publishers[0].node_name}, but nothing arrives: check that node.{cure}"

    def _best_fit(self) -> _Fit:
        """With no publisher, the present one: a driver that is restarting will come back as it was."""
        for source, topic in self._topics.items():
            publishers = self._node.get_publishers_info_by_topic(topic)
            offers = [each.qos_profile for each in publishers if each.topic_type == _type_name(source.kind)]
            self.has_publisher = bool(offers)
            if offers:
                reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
                durable = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
                return source, reliable, durable and self._takes_latched
        return self._fit

    def _subscribe(self, source: Source, reliable: bool, durable: bool) -> Any:
        node, topic = self._node, self._topics[source]
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if durable else DurabilityPolicy.VOLATILE,
        )
        # rclpy would hold every later subscription to the first one's value of each policy that it declares.
        prefix = f"qos_overrides.{topic}.subscription."
        declared = [
            kind for kind in POLICIES if kind in _STEADY or prefix + kind.name.lower() in node._parameter_overrides
        ]
        parse = source.parse
        return node.create_subscription(
            source.kind,
            source.topic,
            (lambda raw: self._receive(parse(raw))) if parse else self._receive,
            qos,
            raw=parse is not None,
            qos_overriding_options=QoSOverridingOptions(declared),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )

    def _receive(self, message: Any) -> None:
        stamp = stamp_ns(message.header.stamp)
        if self._retiring and self.stamp_ns is not None and stamp and 0 <= self.stamp_ns - stamp < SECOND_NS:
            return  # both subscriptions deliver it
        self.count += 1
        self.stamp_ns, self.frame_id, self._received_at = stamp, message.header.frame_id, time.monotonic()
        self._callback(message)


def _type_name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"
