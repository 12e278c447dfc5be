"""`gyro-track compile`: the work of the first start, done at install time."""

import time

import click

from .. import compiled
from ..config import Settings
from ..errors import InputError
from .kernels import compile_kernels
from .options import settings_options


@click.command()
@click.option("--no-depth", is_flag=True, help="Leave out what only a depth camera needs.")
@settings_options
def command(no_depth: bool, settings: Settings) -> None:
    """Compile the kernels that these settings need, so that the first run or launch starts at once.

    They are kept beside the package, or in NUMBA_CACHE_DIR if that is set, and fit only this kind of processor.
    """
    started = time.monotonic()
    compile_kernels(settings, depth=not no_depth, stereo=True)
    if not compiled.all_were_kept():
        raise InputError("the kernels could not be kept: set NUMBA_CACHE_DIR to a folder that can be written")
    click.echo(f"The kernels are ready, after {time.monotonic() - started:.0f} s.")
