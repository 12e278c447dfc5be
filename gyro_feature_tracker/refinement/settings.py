"""The settings of the refinement."""

from dataclasses import dataclass

from ..settings import Section, setting


@dataclass(frozen=True)
class RefinementSettings(Section):
    """What is done once a recording has ended. The nodes have none of these."""

    enabled: bool = setting(True, "Solve a whole recording again, for `trajectory.txt` and the map.")
