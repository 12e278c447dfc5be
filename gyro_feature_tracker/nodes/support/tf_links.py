"""map to odom and odom to the base on /tf, beside whatever else publishes there (REP 105)."""

import math
import time
from collections import deque

import numpy as np
from rclpy.serialization import deserialize_message

from ...arrays import Floats
from ...continuity.foreign_odom import MAX_WAITING, ForeignOdom
from ...messages.serialization import write_sequence
from ...messages.standard import pose_numbers, stamp_ns
from ...messages.tf_tree import rigid
from ...sensors import SECOND_NS
from ...settings import Spec
from .stage_node import StageNode
from .transforms import BUSY_QOS, Mounts, TFMessage

TF_PARAMETERS = {
    "publish_map_tf": Spec(True, "Publish the transform from map to odom.", live=True),
    "publish_odom_tf": Spec(True, "Publish the transform from odom to the base. If not, it is read.", live=True),
    "transform_tolerance": Spec(0.5, "How far ahead map to odom is dated.", unit="s", limits=(0, 60), live=True),
}
_KEPT = 1000
_LATELY = 1.0


class TfLinks:
    """Where another node owns odom to the base, map to odom is reckoned against that node's, at the frame's stamp."""

    def __init__(self, node: StageNode, mounts: Mounts) -> None:
        self._node, self._mounts = node, mounts
        self._map, self._odom = (node.parameters.text(f"{name}_frame") for name in ("map", "odom"))
        self._root = ""
        """The child of odom: the top of the base's rigid body."""
        self._children: set[str] = set()
        """Those of odom that were heard before the first frame showed which is the base's."""
        self._map_from_odom: Floats | None = None
        self._theirs = ForeignOdom()
        self._sent: deque[bytes] = deque(maxlen=_KEPT)
        """Our own messages, by which they are known when they come back."""
        self._sent_at: dict[str, float] = {}
        self._rivals: set[str] = set()
        """By child: when each link was last sent, and those that another node has sent since."""
        self._unmatched = 0
        self._publisher = TFMessage and node.advertise(TFMessage, "/tf", 100)
        if TFMessage:
            node.create_subscription(TFMessage, "/tf", self._on_tf, BUSY_QOS, raw=True)

    def publish_frame(self, stamp: int, base: str, odom_from_base: Floats, map_from_base: Floats | None) -> None:
        """The links at a frame. The second pose is None while the place in the map is unknown."""
        self._root, base_from_root = self._mounts.root_of(base, below=(self._odom, self._map))
        is_owner = self._node.parameters["publish_odom_tf"]
        if is_owner:
            self._theirs.in_odom.clear()
            self._children.clear()
        is_theirs = bool(self._theirs.in_odom) or self._root in self._children
        wants_map = map_from_base is not None and self._node.parameters["publish_map_tf"]
        if map_from_base is None or not wants_map:
            self._map_from_odom = None
            self._theirs.in_map.clear()
        elif is_theirs:
            self._theirs.in_map.append((stamp, map_from_base @ base_from_root))
            self._match()
        else:
            self._map_from_odom = map_from_base @ np.linalg.inv(odom_from_base)
        self._unmatched = self._unmatched + 1 if wants_map and not is_owner else 0
        if self._unmatched > MAX_WAITING:
            self._node.notices.warn(f"odom transform {bool(self._theirs.in_odom)}", self._why_unmatched(stamp))
        self._send(stamp, odom_from_base @ base_from_root if is_owner else None, with_map=not is_theirs)

    def publish_carried(self, stamp: int, base: str, odom_from_base: Floats) -> None:
        """The links between frames, where map to odom stays as it was."""
        self._root, base_from_root = self._mounts.root_of(base, below=(self._odom, self._map))
        self._send(stamp, odom_from_base @ base_from_root if self._node.parameters["publish_odom_tf"] else None)

    def _match(self) -> None:
        """Publish map to odom for the waiting frames that the other node's transforms have reached."""
        for stamp, map_from_odom in self._theirs.take_matches():
            self._map_from_odom, self._unmatched = map_from_odom, 0
            self._send(stamp, None)

    def _send(self, stamp: int, odom_from_root: Floats | None, *, with_map: bool = True) -> None:
        if not self._publisher:
            return
        links, parameters = [], self._node.parameters
        if odom_from_root is not None:
            links.append((stamp, (self._odom, self._root), pose_numbers(odom_from_root)))
        if with_map and self._map_from_odom is not None and parameters["publish_map_tf"]:
            ahead_ns = stamp + round(float(parameters["transform_tolerance"]) * SECOND_NS)
            links.append((ahead_ns, (self._map, self._odom), pose_numbers(self._map_from_odom)))
        if links:
            self._sent.append(write_sequence(links))
            self._publisher.publish(self._sent[-1])
        for _, frames, _ in links:
            self._check_rival(*frames)

    def _on_tf(self, serialized: bytes) -> None:
        if self._odom.encode() not in serialized or serialized in reversed(self._sent):
            return  # as most of a robot's transforms, which are costly to parse
        for link in deserialize_message(serialized, TFMessage).transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            if parent == self._odom and not self._root:
                self._children.add(child)
            if (parent, child) not in ((self._map, self._odom), (self._odom, self._root)):
                continue
            self._rivals.add(child)
            if child == self._root and not self._node.parameters["publish_odom_tf"]:
                self._take(stamp_ns(link.header.stamp), rigid(link.transform.translation, link.transform.rotation))

    def _take(self, stamp: int, odom_from_root: Floats | None) -> None:
        if self._theirs.add(stamp, odom_from_root):
            self._map_from_odom = None
        self._match()

    def _check_rival(self, parent: str, child: str) -> None:
        node, now = self._node, time.monotonic()
        if child in self._rivals and now - self._sent_at.get(child, -math.inf) < _LATELY:
            names = {each.node_name for each in node.get_publishers_info_by_topic("/tf")} - {node.get_name()}
            switch = "publish_map_tf" if child == self._odom else "publish_odom_tf"
            node.notices.warn(
                f"second {switch}",
                f"Another node publishes {parent} to {child} too ({' or '.join(sorted(names)) or node.get_name()}), so "
                f"TF jumps between the two: set {switch} to false, or turn that node's off.",
            )
        self._rivals.discard(child)
        self._sent_at[child] = now

    def _why_unmatched(self, stamp: int) -> str:
        link = f"{self._odom} to {self._root}"
        if not (heard := self._theirs.in_odom):
            return f"Nothing publishes {link}: start the base's driver, or set publish_odom_tf to true."
        return (
            f"There is no {self._map} to {self._odom}, since {link} is at {heard[-1][0] / SECOND_NS:.3f} s and "
            f"the frames at {stamp / SECOND_NS:.3f} s: check the base's driver, and give both one clock."
        )
