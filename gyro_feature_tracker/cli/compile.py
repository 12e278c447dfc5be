"""`gyro-track compile`: the work of the first start, done at install time."""

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click
import numpy as np

from .. import compiled
from ..bearing.stage import EdgeBearing
from ..config import Settings
from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera
from ..inertial.gyro_flow import GyroFlow
from ..inertial.gyro_model import GyroModel
from ..pose_fusion import PoseFusion
from ..results.drawing import draw_frame
from ..tracking.stage import FeatureTracker
from ..tracking.tracks import Tracks
from .main import show_log
from .options import settings_options

_CAMERA = Camera.from_field_of_view(32, 32, 1.0)


@click.command()
@click.option("--no-depth", is_flag=True, help="Leave out what only a depth camera needs.")
@settings_options
def command(no_depth: bool, settings: Settings) -> None:
    """Compile the kernels that these settings need, so that the first run or launch starts at once.

    They are kept beside the package, or in NUMBA_CACHE_DIR if that is set, and fit only this kind of processor.
    """
    started, jobs = time.monotonic(), (partial(_pose, depth=not no_depth), _tracks_and_edges)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(len(jobs), os.cpu_count() or 1), context, show_log) as pool:
        kept = [each.result() for each in [pool.submit(job, settings) for job in jobs]]
    if not all(kept):
        raise InputError("the kernels could not be kept: set NUMBA_CACHE_DIR to a folder that can be written")
    click.echo(f"The kernels are ready, after {time.monotonic() - started:.0f} s.")


def _pose(settings: Settings, *, depth: bool) -> bool:
    PoseFusion(Calibration(_CAMERA), settings, Notices()).warm_up(depth=depth)
    return compiled.all_were_kept()


def _tracks_and_edges(settings: Settings) -> bool:
    FeatureTracker(_CAMERA, settings.tracker, Notices()).warm_up()
    GyroFlow(GyroModel(), settings.gyro, Notices()).warm_up()
    EdgeBearing(_CAMERA, settings.bearing, Notices()).warm_up()
    draw_frame(_CAMERA, np.zeros((32, 32), np.uint8), Tracks.none(), np.eye(3), np.array((0.0, -1.0, 0.0)))
    return compiled.all_were_kept()
