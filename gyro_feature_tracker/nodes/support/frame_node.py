"""What the four nodes that work frame by frame share."""

import functools
import math
import statistics
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from sensor_msgs.msg import CompressedImage, Image

from ...drivers.stage_clock import StageClock
from ...geometry import so3
from ...messages import serialization
from ...messages.standard import stamp_ns
from ...sensors import SECOND_NS
from ...settings import Spec
from .catch_up import CatchUp
from .frames import BACKLOG, Backlog, Matcher
from .stage_node import StageNode
from .subscription import Source, Subscription

IMAGE_DEPTH = 8
_SAME_CLOCK = 10.0
"""Seconds within which stamps are taken to be from this node's clock."""


class FrameNode(StageNode):
    """Calls `process` with each image and the messages that share its stamp."""

    PARAMETERS: ClassVar[dict[str, Spec]] = {
        **StageNode.PARAMETERS,
        "image_transport": Spec(
            "auto",
            "Which images to read: auto takes the compressed topic only while the raw one has no publisher.",
            choices=("auto", "raw", "compressed"),
        ),
    }

    stage_clock: StageClock | None = None
    """For the nodes whose stages join frames to IMU samples by their times."""

    def prepare(self) -> None:
        """Compile the kernels that messages and frames need, whatever the stage."""
        so3.log(so3.from_quaternion(so3.to_quaternion(so3.exp(np.zeros(3)))))
        so3.hat(np.zeros(3))

    def process(self, image: Any, *others: Any) -> None:
        """Work on one frame, and publish the result."""
        raise NotImplementedError

    def max_wait(self, stamp: int) -> float:
        """For how many seconds this frame should be held, for inputs that are still due."""
        raise NotImplementedError

    def follow_frames(self, *others: Source, backlog: int = BACKLOG) -> None:
        """Subscribe to `image`, and to the topics that must match it."""
        self.catch_up = CatchUp()
        self.backlog = Backlog(self, self.guarded(self._process), self._max_wait, backlog)
        self._matcher = Matcher(1 + len(others), self.backlog.add)
        self._last_ns: int | None = None
        self._age: float | None = None
        self.images = self.subscribe(self.image_sources("image", "compressed"), self._on_image, IMAGE_DEPTH)
        self._required = [self.images] + [
            self.subscribe([source], functools.partial(self._matcher.add, index), 2 * IMAGE_DEPTH, reliable=True)
            for index, source in enumerate(others, 1)
        ]

    def image_sources(self, topic: str, suffix: str) -> list[Source]:
        """The raw and compressed forms of a topic, as image_transport names them."""
        name = self.resolve_topic_name(topic)
        if name.endswith(f"/{suffix}"):
            return [Source(topic, CompressedImage, serialization.read_compressed_image)]
        raw = Source(topic, Image, serialization.read_image)
        compressed = Source(f"{name}/{suffix}", CompressedImage, serialization.read_compressed_image)
        return {"auto": [raw, compressed], "raw": [raw], "compressed": [compressed]}[
            self.parameters.text("image_transport")
        ]

    def subscribe_optional(
        self, sources: list[Source], take: Callable[[Any], object], depth: int, **options: bool
    ) -> Subscription:
        """An input that frames may be waiting for."""

        def on_message(message: Any) -> None:
            take(message)
            self.backlog.look()

        return self.subscribe(sources, on_message, depth, **options)

    def faults(self) -> list[str]:
        """The first silent input, since the later ones are made from it; or else stamps that never match."""
        unmatched = self._matcher.why_unmatched(self._required)
        fault = next((subscription.why_silent() for subscription in self._required if subscription.silent), unmatched)
        return [fault] if fault else []

    def figures(self) -> dict[str, object]:
        """Drops and latency."""
        figures: dict[str, object] = {
            "frames without output": max(self.images.count - self.published, 0),
            "frames dropped in overload": self.backlog.dropped,
        }
        if self.backlog.seconds:
            figures["latency in this node (ms)"] = 1e3 * statistics.median(self.backlog.seconds)
        if self._age is not None and abs(self._age) < _SAME_CLOCK:
            figures["latency since the stamp (ms)"] = 1e3 * self._age
        elif self._age is not None:
            figures["stamps behind this node's clock (s)"] = self._age
        return figures

    def _on_image(self, image: Any) -> None:
        stamp = stamp_ns(image.header.stamp)
        if stamp == self._last_ns:
            self.notices.warn(
                "image stamp", "An image that repeats the last stamp was dropped; check the driver's stamps."
            )
            return
        self._last_ns = stamp
        self.catch_up.add_image()
        if self.stage_clock:
            self.stage_clock.add_frame(stamp)
        self._matcher.add(0, image)

    def _max_wait(self, stamp: int) -> float:
        return math.inf if self.catch_up.is_due(stamp) else self.max_wait(stamp)

    def _process(self, image: Any, *others: Any) -> None:
        if not self.is_running:
            return
        self.catch_up.processed_ns = stamp_ns(image.header.stamp)
        self.process(image, *others)
        self.published += 1
        self._age = (self.get_clock().now().nanoseconds - stamp_ns(image.header.stamp)) / SECOND_NS
