"""The simulated scenes of the tracking suite, and what only their exact truth can show."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...arrays import Floats
from ...results.tables import Table
from ...simulation import motions, scenes
from ...simulation.scenario import Imaging, Scenario, camera
from ...simulation.simulate import Simulation
from .clips import corners_between, edges_between, simulated_clip
from .entrants import BASELINE, NO_REFERENCE, OURS, Entrant
from .protocol import Clip, outcomes

DRIFT_FRAMES = 100
_ELLIPSE_95 = 5.991  # chi-squared, two degrees of freedom


def simulated_clips(seed: int = 0) -> Iterator[Clip]:
    """The room first, then one clip for each difficulty. Each is rendered when it is asked for."""
    short = Scenario(camera(640, 400), 2.0, scene=scenes.room(seed), seed=seed)
    scenarios = {
        "room": replace(short, camera=camera(), duration=(DRIFT_FRAMES + 1) / 30, motion=motions.hand_held(seed=seed)),
        "edges": replace(short, motion=motions.hand_held(seed=seed + 1), seed=seed + 1),
        "fast turns": replace(short, motion=motions.fast_turns(seed=seed)),
        "blur": replace(short, motion=motions.hand_held(hertz=0.5, seed=seed + 2), imaging=Imaging(0.02, noise=2)),
        "darkness": replace(
            short, motion=motions.hand_held(seed=seed + 3), imaging=Imaging(brightness=0.12, flicker=0.3, noise=3)
        ),
        "moving objects": replace(
            short, motion=motions.hand_held(0.2, seed=seed + 4), imaging=Imaging(noise=1),
            scene=short.scene + scenes.moving_objects(3, 1.0, seed),
        ),
    }  # fmt: skip
    for name, scenario in scenarios.items():
        yield simulated_clip(name, Simulation(scenario), edges_between if name == "edges" else corners_between)


def precision(clip: Clip) -> Table:
    """The error of the first frame's features, one frame on and at the end."""
    last = min(DRIFT_FRAMES, len(clip.images) - 1)
    rows: list[list[str | float]] = []
    for entrant in (BASELINE, OURS, NO_REFERENCE):
        frames = list(islice(outcomes(entrant.tracker(clip.camera), clip), last + 1))
        figures = []
        for index in (1, last):
            due = np.isin(clip.truth[0].ids, clip.truth[index].ids).sum()
            held = np.linalg.norm(frames[index].errors[frames[index].ages == index], axis=1)
            distances = np.append(held[np.isfinite(held)], np.full(due - np.isfinite(held).sum(), math.inf))
            figures += np.percentile(distances, (50, 80), method="lower").tolist()
        rows.append([entrant.label, *figures])
    columns = "Tracker", *(f"{what} after {count}" for count in (1, last) for what in ("Median", "80th percentile"))
    method = f"Pixels from the truth after so many frames of the clean {clip.name}. A lost feature counts as the worst."
    return Table("Precision", columns, rows, method)


def coverage(conditions: Mapping[str, Sequence[Clip]], entrant: Entrant = OURS) -> Table:
    """How honest the covariances are."""
    rows: list[list[str | float]] = [
        [name, *(100 * share_inside(entrant, clip) for clip in clips)] for name, clips in conditions.items()
    ]
    columns = "Degradation", *(clip.name for clip in next(iter(conditions.values())))
    return Table("Covariances", columns, rows, "Percent of one-frame errors inside the default tracker's 95% ellipses.")


def share_inside(entrant: Entrant, clip: Clip) -> float:
    """The share of reported steps whose error lies within their 95% ellipse."""
    frames = list(outcomes(entrant.tracker(clip.camera), clip))
    errors: Floats = np.concatenate([frame.step_errors for frame in frames])
    reported = np.isfinite(errors[:, 0])
    covariances = np.concatenate([frame.covariances for frame in frames])[reported]
    squared = np.einsum("ni,nij,nj->n", errors[reported], np.linalg.inv(covariances), errors[reported])
    return float(np.mean(squared < _ELLIPSE_95))
