"""Naming why the odometry goes on without a sensor."""

from ..errors import Notices
from ..odometry.estimate import Fault
from ..sensors import SECOND_NS

_LASTING_NS = {Fault.WHEELS_SPIN: SECOND_NS // 4, Fault.WHEELS_DEAD: 0, Fault.LIFT: 6 * SECOND_NS // 5}
"""How long each must last to be told."""
_TEXTS = {
    Fault.WHEELS_SPIN: "The wheels turned while the view stood still, so they were left out for that time. If they did "
    "not slip, check that the camera is fixed to this base.",
    Fault.WHEELS_DEAD: "The wheels have read zero from the start, while the camera moves, so they are set aside until "
    "they turn. Check that their driver fills in the twist or the pose.",
    Fault.LIFT: "The accelerometer felt a vertical push that the camera did not see, as in a lift, and was left out. "
    "The pose stays in the frame of what the camera sees; add the lift's travel from another source.",
}


class SetAsideReport:
    """Takes each frame's faults."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._since_ns: dict[Fault, int] = {}

    def watch(self, stamp_ns: int, faults: tuple[Fault, ...]) -> None:
        """Tell of those that last."""
        self._since_ns = {fault: self._since_ns.get(fault, stamp_ns) for fault in faults}
        for fault, since_ns in self._since_ns.items():
            if stamp_ns - since_ns >= _LASTING_NS[fault]:
                self._notices.state(fault.value, _TEXTS[fault])
