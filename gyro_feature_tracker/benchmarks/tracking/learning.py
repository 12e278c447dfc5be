"""Learning the weights of the gyro paper's trackers as it does: by trying each value on clean and degraded clips."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...tracking.settings import TrackerSettings
from .entrants import Entrant
from .protocol import DEGRADATIONS, Clip, geometric_mean

_PRIOR_WEIGHTS = (0.0005, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02)


class Weight(NamedTuple):
    """A setting to learn."""

    name: str
    method: str
    """The tracker that it is learned with."""
    candidates: tuple[float, ...]


WEIGHTS = (
    Weight("descent_prior_weight", "descent_gyro_prior", _PRIOR_WEIGHTS),
    Weight("multi_prior_weight", "multi_gyro_prior", _PRIOR_WEIGHTS),
    Weight("multi_rank_weight", "multi_rank", (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02)),
)


def training_set(clips: Iterable[Clip]) -> list[Clip]:
    """Each clip as it is, and at both degradations."""
    return [copy for clip in clips for copy in (clip, *(clip.degraded(each) for each in DEGRADATIONS.values()))]


def trials(clips: list[Clip]) -> Iterator[tuple[str, float, float]]:
    """Each setting's name, a value for it, and the mean track length with that value."""
    for name, method, candidates in WEIGHTS:
        for value in candidates:
            entrant = Entrant(name, {"method": method, name: value})
            yield name, value, geometric_mean(entrant.score(clip, TrackerSettings()).track_length for clip in clips)
