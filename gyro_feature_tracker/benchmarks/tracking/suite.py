"""The tracking suite: every tracker under the gyro paper's protocol, as tables and a plot."""

import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...config import Settings
from ...recordings.recording import Recording
from ...results.tables import Table
from ...text.atomic import write_text
from ...text.lines import printable
from ..threads import opencv_threads
from . import scenes
from .clips import recorded_clip
from .entrants import ABLATIONS, BASELINE, OURS, TRACKERS, Entrant
from .protocol import DEGRADATIONS, Clip, Score, geometric_mean

Scores = dict[str, list[Score]]
"""By the entrant's label, a score for each clip."""


def suite(recordings: Sequence[Recording], settings: Settings, out: Path) -> list[Table]:
    """Measure on the recordings or, with none, on the simulated scenes. The plot is tracking.svg."""
    with opencv_threads(1):
        if recordings:
            clips: Iterable[Clip] = (recorded_clip(each, settings) for each in recordings)
            exact = []
        else:
            clips = list(scenes.simulated_clips())
            degraded = {name: [clip.degraded(each) for clip in clips] for name, each in DEGRADATIONS.items()}
            exact = [scenes.precision(clips[0]), scenes.coverage({"none": clips, **degraded})]
        names, results = _run(clips, settings)
    write_text(out / "tracking.svg", _plot(names, results))
    truth = "KLT on the clean frames" if recordings else "exact"
    return [
        *(_table(level, names, scores, truth) for level, scores in results.items()),
        _ablation(names, results),
        *exact,
    ]


def _run(clips: Iterable[Clip], settings: Settings) -> tuple[list[str], dict[str, Scores]]:
    names, entrants = [], (*TRACKERS, *ABLATIONS)
    results: dict[str, Scores] = {level: {each.label: [] for each in entrants} for level in DEGRADATIONS}
    for clip in clips:
        names.append(clip.name)
        for level, degradation in DEGRADATIONS.items():
            degraded = clip.degraded(degradation)
            for entrant in entrants:
                results[level][entrant.label].append(entrant.score(degraded, settings.tracker))
    return names, results


def _ratios(scores: Scores, entrant: Entrant) -> list[float]:
    pairs = zip(scores[entrant.label], scores[BASELINE.label], strict=True)
    return [own.track_length / baseline.track_length for own, baseline in pairs]


def _table(level: str, names: list[str], scores: Scores, truth: str) -> Table:
    rows: list[list[str | float]] = [
        [
            entrant.label,
            *(each.track_length for each in scores[entrant.label]),
            geometric_mean(_ratios(scores, entrant)),
            min(_ratios(scores, entrant)),
            float(np.mean([each.held_error for each in scores[entrant.label]])),
            float(np.mean([each.frame_seconds for each in scores[entrant.label]])) * 1e3,
        ]
        for entrant in TRACKERS
    ]
    columns = "Tracker", *names, "Times KLT", "Least", "Held error (px)", "ms a frame"
    method = (
        f"Feature-frames for each loss; the truth is {truth}. Times KLT is the geometric mean of the ratios to "
        f"{BASELINE.label}, and Least is the smallest. A run with no loss counts as one."
    )
    return Table(f"Track length at {level} degradation", columns, rows, method)


def _ablation(names: list[str], results: Mapping[str, Scores]) -> Table:
    rows: list[list[str | float]] = [
        [entrant.label, *(ratio for scores in results.values() for ratio in _ratios(scores, entrant))]
        for entrant in (OURS, *ABLATIONS)
    ]
    columns = "Tracker", *(f"{name}, {level}" for level in results for name in names)
    return Table("Ablation", columns, rows, f"Track length, as a multiple of that of {BASELINE.label}.")


def _plot(names: list[str], results: Mapping[str, Scores]) -> str:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True)
    labels = [entrant.label for entrant in TRACKERS]
    for panel, (level, scores) in zip(panels, results.items(), strict=True):
        means = [geometric_mean(each.track_length for each in scores[label]) for label in labels]
        panel.barh(labels, means, color=["#9ecae9" if entrant is OURS else "#dddddd" for entrant in TRACKERS])
        dots = [
            panel.plot([scores[each][k].track_length for each in labels], labels, "o")[0] for k in range(len(names))
        ]
        panel.set(xscale="log", title=f"{level.capitalize()} degradation", xlabel="Feature-frames for each loss")
    panels[0].invert_yaxis()
    legend = panels[-1].legend(dots, [printable(name).replace("$", r"\$") for name in names], loc=(1.02, 0.5))
    legend.set_title("Bars: geometric mean")
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
