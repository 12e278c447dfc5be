"""The entry point: finds the command, and turns a known error into one line."""

import logging
import sys
from importlib import import_module

import click

from .. import __version__
from ..errors import InputError
from ..text.lines import printable

COMMANDS = {
    "run": "Turn recordings into tracks, a trajectory and a report.",
    "info": "Show a recording's rates, gaps and likely trouble.",
    "calibrate": "Find the gyro's bias, time offset, mounting and scale.",
    "eval": "Compare a trajectory with the truth.",
    "play": "Publish a recording to the ROS 2 nodes.",
    "simulate": "Render a room and write a bag with exact truth.",
    "demo": "Play a simulated recording through the nodes.",
    "bench": "Measure track length, accuracy and speed against peers.",
    "settings": "List every setting with its default, unit and range.",
    "compile": "Compile the kernels now, and not at the first start.",
    "learn": "Learn the weights of the gyro paper's trackers.",
}


class _Commands(click.Group):
    """Imports `command` from the module of that name, and only when it is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f".{cmd_name}", __package__).command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="gyro-track")
def gyro_track() -> None:
    """Long feature tracks and a drift-reduced pose from a camera and a gyro."""


class _Echo(logging.Handler):
    """Looks standard error up anew each time, since a progress bar replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        sys.stderr.write(f"{record.getMessage()}\n")


def show_log() -> None:
    """Have the package's log, which tells of compiling, go to standard error."""
    log = logging.getLogger(__name__.partition(".")[0])
    log.setLevel(logging.INFO)
    log.handlers = [_Echo()]


def main() -> None:
    """Run the command line. Only a bug shows a traceback."""
    show_log()
    try:
        gyro_track(prog_name="gyro-track")
    except InputError as error:
        sys.exit(f"error: {printable(str(error))}")
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        sys.exit(f"error: {printable(cause)}; check the path, its permissions and the free space")
