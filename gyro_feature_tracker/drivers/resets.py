"""How often the link to the earlier poses has broken, over the life of a host and all of its stages."""


class ResetCount:
    """The stage counts its own losses. The host adds the breaks that the stage cannot know of."""

    def __init__(self) -> None:
        self.total = 0
        self._by_stage = 0
        self._time_ns: int | None = None

    def add_frame(self, time_ns: int, by_stage: int) -> None:
        """Take a frame's time, and the stage's count at it. Time that goes back is a break, and is counted once."""
        went_back = self._time_ns is not None and time_ns < self._time_ns
        self.total += max(by_stage - self._by_stage, went_back)
        self._time_ns, self._by_stage = time_ns, by_stage

    def replace_stage(self) -> None:
        """A new stage takes over. Nothing breaks if the old one gave no pose."""
        self.total += self._time_ns is not None
        self._time_ns, self._by_stage = None, 0
