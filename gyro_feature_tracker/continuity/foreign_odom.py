"""`map_from_odom` where odom is another odometry's, whose poses come at times of their own."""

from bisect import bisect_left
from collections import deque
from collections.abc import Iterator

from ..arrays import Floats
from ..geometry.groups import SE3
from ..sensors import SECOND_NS

MAX_WAITING = 30
"""How many frames wait for the other's poses."""
_KEPT, _MAX_GAP_NS = 1000, SECOND_NS


class ForeignOdom:
    """Both deques hold stamps with the base's poses."""

    def __init__(self) -> None:
        self.in_odom: deque[tuple[int, Floats]] = deque(maxlen=_KEPT)
        self.in_map: deque[tuple[int, Floats]] = deque(maxlen=MAX_WAITING)
        """Ours, which wait."""

    def add(self, stamp_ns: int, odom_from_base: Floats | None) -> bool:
        """Take one of the other's. Returns whether its odom is new: this is the first, or its clock has gone back."""
        if is_new := not self.in_odom or stamp_ns < self.in_odom[-1][0] - _MAX_GAP_NS:
            self.in_odom.clear()
        if odom_from_base is not None and (is_new or stamp_ns > self.in_odom[-1][0]):
            self.in_odom.append((stamp_ns, odom_from_base))
        return is_new

    def take_matches(self) -> Iterator[tuple[int, Floats]]:
        """The stamp and `map_from_odom` of each waiting frame that the other's poses have reached."""
        while self.in_odom and self.in_map and self.in_map[0][0] <= self.in_odom[-1][0]:
            stamp_ns, map_from_base = self.in_map.popleft()
            index = bisect_left(self.in_odom, stamp_ns, key=lambda each: each[0])
            (start_ns, start), (end_ns, end) = self.in_odom[max(index - 1, 0)], self.in_odom[index]
            if stamp_ns != end_ns:
                if not 0 < end_ns - start_ns <= _MAX_GAP_NS:
                    continue
                end = start @ SE3.exp((stamp_ns - start_ns) / (end_ns - start_ns) * SE3.log(SE3.between(start, end)))
            yield stamp_ns, map_from_base @ SE3.inverse(end)
