"""The lengths suite: the gyro paper's protocol over several seeds of its noise, on corners and on edges."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...config import Settings
from ...recordings.recording import Recording
from ...results.tables import Table
from ...simulation.scenario import Imaging, Scenario, camera
from ...simulation.simulate import Simulation
from ..repeats import REPEATS, median_and_range
from ..threads import opencv_threads
from .bare_scenes import bare_corridor, walk
from .clips import edges_between, klt_truth, recorded_clip, simulated_clip
from .entrants import BASELINE, NO_PRIOR, OURS, WIDE_KLT, Entrant
from .protocol import DEGRADATIONS, Clip, Score

_EDGE_FLATNESS = 0.1  # real edges have some texture, and KLT needs a little to give a truth


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure on the recordings or, with none, the prior alone on a simulated corridor."""
    with opencv_threads(1):
        if not recordings:
            scenario = Scenario(camera(640, 400), 4.0, 15.0, walk(), bare_corridor(), imaging=Imaging(noise=1))
            return [_prior([simulated_clip("bare corridor", Simulation(scenario), edges_between)], settings)]
        clips = [recorded_clip(each, settings) for each in recordings]
        return [_lengths(clips, settings), _prior([_on_edges(clip) for clip in clips], settings)]


def _lengths(clips: Sequence[Clip], settings: Settings) -> Table:
    method = "Feature-frames for each loss. The truth is KLT on the clean frames."
    return _over_seeds("Track length on corners", method, clips, (OURS, BASELINE, WIDE_KLT), settings)


def _prior(clips: Sequence[Clip], settings: Settings) -> Table:
    method = "Feature-frames for each loss, of points on edges. Without the prior, the tracker has the same starts."
    return _over_seeds("Track length on edges", method, clips, (OURS, NO_PRIOR), settings)


def _on_edges(clip: Clip) -> Clip:
    pick = partial(edges_between, flatness=_EDGE_FLATNESS)
    return replace(clip, truth=klt_truth(clip.camera, clip.images, clip.rotations, pick))


def _over_seeds(
    title: str, method: str, clips: Sequence[Clip], entrants: Sequence[Entrant], settings: Settings
) -> Table:
    columns = "Degradation", "Clip", *(each.label for each in entrants), f"Times {entrants[1].label}"
    tables = [Table(title, columns, list(_rows(clips, entrants, seed, settings)), method) for seed in range(REPEATS)]
    return median_and_range(tables)


def _rows(
    clips: Sequence[Clip], entrants: Sequence[Entrant], seed: int, settings: Settings
) -> Iterator[list[str | float]]:
    for level, degradation in DEGRADATIONS.items():
        degraded = (clip.degraded(degradation, seed) for clip in clips)
        scores = [(clip.name, [each.score(clip, settings.tracker) for each in entrants]) for clip in degraded]
        if len(scores) > 1:
            scores.append(("pooled", [_pooled(column) for column in zip(*(row for _, row in scores), strict=True)]))
        for name, row in scores:
            lengths = [each.track_length for each in row]
            yield [level, name, *lengths, lengths[0] / lengths[1] if lengths[1] else math.nan]


def _pooled(scores: Iterable[Score]) -> Score:
    frames, losses = map(sum, zip(*((each.feature_frames, each.losses) for each in scores), strict=True))
    return Score(frames, losses, math.nan, math.nan)
