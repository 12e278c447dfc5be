"""What every kind of bag file yields."""

from typing import NamedTuple

MAX_RECORD_BYTES = 2**30
"""A length past this is damage, and no memory is set aside for it."""


class RawMessage(NamedTuple):
    """A message as it is stored."""

    topic: str
    type_name: str
    """As ROS 2 spells it: sensor_msgs/msg/Imu."""
    log_ns: int
    data: bytes


class Topic(NamedTuple):
    """A topic's type, and how many messages it has."""

    type_name: str
    messages: int
