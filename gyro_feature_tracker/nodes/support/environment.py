"""The environment that DDS reads when it starts."""

import contextlib
import os
import random
import socket
from collections.abc import Iterator
from importlib.metadata import distributions
from pathlib import Path

from ...errors import InputError

_PROFILE, _PROFILE_BEFORE_KILTED = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_IRON_RCLPY, _KILTED_RCLPY = 4, 9
_PRIVATE_DOMAINS = range(50, 100)


def config_folder() -> Path:
    """This package's config folder: in the checkout, or under the prefix that it was installed to."""
    here = Path(__file__).resolve()
    checkout = here.parents[3] / "config"
    installed = (parent / "share" / "gyro_feature_tracker" / "config" for parent in here.parents)
    return next((each for each in (checkout, *installed) if (each / "fastdds_large_images.xml").is_file()), checkout)


def large_image_profile() -> dict[str, str]:
    """The variable that selects our Fast DDS profile; nothing if the user has chosen a profile."""
    profile = config_folder() / "fastdds_large_images.xml"
    if os.environ.get(_PROFILE) or os.environ.get(_PROFILE_BEFORE_KILTED) or not profile.is_file():
        return {}
    # Each release ignores the other's variable, or complains of it.
    return {_PROFILE if _rclpy_major() >= _KILTED_RCLPY else _PROFILE_BEFORE_KILTED: str(profile)}


def _rclpy_major() -> int:
    return max((int(each.version.split(".")[0]) for each in distributions(name="rclpy")), default=0)


@contextlib.contextmanager
def private_domain() -> Iterator[None]:
    """ROS that starts inside this block, here or in a child, stays on this machine and meets no other run."""
    with socket.socket() as claim:
        changes = {
            "ROS_DOMAIN_ID": str(_claim_domain(claim)),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            # Humble knows only this one, and later releases complain of it.
            **({"ROS_LOCALHOST_ONLY": "1"} if _rclpy_major() < _IRON_RCLPY else {}),
            "ROS_STATIC_PEERS": "",
            "ROS_DISCOVERY_SERVER": "",
            **large_image_profile(),
        }
        earlier = {name: os.environ[name] for name in changes.keys() & os.environ.keys()}
        os.environ.update(changes)
        try:
            yield
        finally:
            for name in changes:
                del os.environ[name]
            os.environ.update(earlier)


def _claim_domain(claim: socket.socket) -> int:
    """Holds the loopback TCP port with the number of a domain's first UDP port, as a lock that dies with us."""
    for domain in random.sample(_PRIVATE_DOMAINS, len(_PRIVATE_DOMAINS)):
        with contextlib.suppress(OSError):
            claim.bind(("127.0.0.1", 7400 + 250 * domain))
            return domain
    raise InputError("no ROS domain is free: check that the loopback interface is up")
