"""The drift suite's plots. Each function returns one SVG document."""

import io
from collections.abc import Mapping

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...arrays import Floats
from .runs import Run
from .spiral import PAPER_DRIFT_PX, SpiralRun

_STYLES = (("without anchors", "#e07b00"), ("with anchors, live", "#7fb8d8"), ("with anchors, final", "#0072b2"))


def spiral(run: SpiralRun) -> str:
    """The plain tracker's path beside the drift-reduced one, and their errors."""
    figure = Figure((11, 3.7), layout="constrained")
    plain, reduced, errors = figure.subplots(1, 3, gridspec_kw={"width_ratios": (1, 1, 1.4)})
    for panel, path, (name, colour) in ((plain, run.plain, _STYLES[0]), (reduced, run.final, _STYLES[2])):
        panel.plot(*run.truth.T, color="#d4d4d4", linewidth=3)
        panel.plot(*path.T, color=colour, linewidth=0.9)
        panel.set(title=f"{name.capitalize()} (truth in grey)", xlabel="px", aspect="equal")
    _errors(errors, "Error (px)", *(np.linalg.norm(p - run.truth, axis=1) for p in (run.plain, run.live, run.final)))
    errors.axhline(PAPER_DRIFT_PX, color="#777777", linestyle=":", label="the paper's worst")
    errors.legend(frameon=False)
    return _svg(figure)


def rotation_errors(runs: Mapping[str, Run]) -> str:
    """How each run's rotation error grows."""
    figure = Figure((11, 3.2), layout="constrained")
    panels = figure.subplots(1, len(runs), squeeze=False)[0]
    for panel, (name, run) in zip(panels, runs.items(), strict=True):
        _errors(panel, name, run.plain_errors()[:, 1], run.live_errors()[:, 1], run.final_errors()[:, 1])
    panels[0].set_ylabel("degrees")
    panels[0].legend(frameon=False)
    return _svg(figure)


def _errors(panel: Axes, title: str, *series: Floats) -> None:
    for errors, (name, colour) in zip(series, _STYLES, strict=True):
        panel.plot(errors, color=colour, linewidth=0.9, label=name)
    panel.set(title=title, xlabel="frame", ylim=(0, None))
    panel.spines[["top", "right"]].set_visible(False)


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "drift"}):
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()
