"""A MAVLink connection that keeps itself open, and knows the autopilot's clock."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Lock, Thread
from typing import Any

from ...drivers.remote_clock import RemoteClock
from ...errors import InputError

_EXAMPLES = "such as udpin:127.0.0.1:14540, tcp:127.0.0.1:5760 or /dev/ttyAMA0,921600"
_COMPONENT, _ONBOARD_CONTROLLER, _NOT_AN_AUTOPILOT, _ACTIVE = 197, 18, 8, 4
"""MAVLink's numbers. The first is that of a visual-inertial odometry."""
_BEAT, _RETRY, _SILENCE = 0.5, 1.0, 5.0


class MavlinkLink:
    """A thread of its own connects and listens, so that no pose waits for that.

    Args:
        url: As pymavlink spells it.
        now_ns: Our clock.
    """

    def __init__(self, url: str, now_ns: Callable[[], int]) -> None:
        _check(url)
        os.environ["MAVLINK20"] = "1"  # ODOMETRY is not in MAVLink 1, and pymavlink chooses as it is imported
        try:
            from pymavlink import mavutil
        except ImportError:
            raise InputError("pymavlink is not installed: install this package's `autopilot` extra") from None
        self._mavutil, self._url, self._now_ns = mavutil, url, now_ns
        self.clock, self.trouble = (
            RemoteClock(),
            f"No autopilot's heartbeat comes on {url}: check the url, and its port.",
        )
        """The latter is empty while an autopilot is heard."""
        self._silent = self.trouble
        self._connection: Any = None
        self._lock = Lock()
        self._autopilot: tuple[int, int] | None = None

    def start(self) -> None:
        """Connect, and again whenever the connection is lost."""
        Thread(target=self._run, name="mavlink", daemon=True).start()

    def send(self, kind: str, **fields: Any) -> None:
        """One message, if there is a connection. The listening thread finds out when that has broken."""
        with self._lock, suppress(OSError):
            if self._connection:
                getattr(self._connection.mav, f"{kind}_send")(**fields)

    def _run(self) -> None:
        while True:
            try:
                self._listen(self._open())
            except Exception as error:  # noqa: BLE001 - whatever pymavlink raises, the link must come back
                self.trouble = f"No connection on {self._url} ({error}): check the url and the cable. Trying again."
            with self._lock, suppress(OSError):
                connection, self._connection, self._autopilot = self._connection, None, None
                if connection:
                    connection.close()
            time.sleep(_RETRY)

    def _open(self) -> Any:
        connection = self._mavutil.mavlink_connection(
            self._url, source_system=1, source_component=_COMPONENT, retries=0
        )
        connection.handle_eof = connection.handle_disconnect = _hang_up  # or it would print at every read
        self._connection = connection
        return connection

    def _listen(self, connection: Any) -> None:
        heard_at, beat_at = time.monotonic(), 0.0
        while True:
            if (now := time.monotonic()) - beat_at > _BEAT:
                beat_at = now
                self._beat()
            if now - heard_at > _SILENCE:
                if not isinstance(connection, self._mavutil.mavudp):  # PX4 answers only the port that it first heard
                    raise TimeoutError("no autopilot's heartbeat")
                self._autopilot, self.trouble = None, self._silent
            if (message := connection.recv_msg()) is None:
                connection.select(0.05)
            elif self._take(message, connection):
                heard_at = now

    def _beat(self) -> None:
        self.send(
            "heartbeat", type=_ONBOARD_CONTROLLER, autopilot=_NOT_AN_AUTOPILOT, base_mode=0, custom_mode=0,
            system_status=_ACTIVE,
        )  # fmt: skip
        self.send("timesync", tc1=0, ts1=self._now_ns())

    def _take(self, message: Any, connection: Any) -> bool:
        """Returns whether it is the autopilot's heartbeat."""
        kind, source, now_ns = message.get_type(), (message.get_srcSystem(), message.get_srcComponent()), self._now_ns()
        if self._autopilot not in (None, source):
            return False
        if kind == "HEARTBEAT" and message.autopilot != _NOT_AN_AUTOPILOT:
            self._autopilot, connection.mav.srcSystem = source, source[0]
            self.trouble = ""
            return True
        if kind == "TIMESYNC" and message.tc1:
            self.clock.add(message.ts1, message.tc1, now_ns)
        elif kind == "TIMESYNC":  # PX4 shifts our stamps by what this tells it, so it must be on their clock
            self.send("timesync", tc1=now_ns + self.clock.offset_ns, ts1=message.ts1)
        return False


def _check(url: str) -> None:
    """Given a file, pymavlink would read it as a log, or run it."""
    if not url:
        raise InputError(f"there is no url: set that parameter to the autopilot's link, {_EXAMPLES}")
    port = re.fullmatch(r"(?:udp|udpin|udpout|udpbcast|tcp|tcpin):[\w.-]*:(\d+)", url)
    is_bad_address = url.startswith(("udp", "tcp")) and not (port and int(port[1]) < 2**16)
    if is_bad_address or url.startswith("serial:") or Path(url).is_file():
        raise InputError(f"the url cannot be {url!r:.80}: spell it as pymavlink does, {_EXAMPLES}")


def _hang_up() -> None:
    raise ConnectionError("it was closed")
