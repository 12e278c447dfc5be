"""The settings of the refinement."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class RefinementSettings(Section):
    """Solving again, after a recording and before a map is saved."""

    enabled: bool = setting(True, "Solve a whole recording again, for `trajectory.txt` and the map.")
