"""What the commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table as RichTable

from ..config import load_settings
from ..results.tables import Table

# No markup: names from the input stay text.
console = Console(stderr=True, markup=False, highlight=False, emoji=False)


def settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --config and --set to a command, which receives their result as `settings`."""

    @click.option("--config", type=click.Path(path_type=Path), metavar="FILE", help="A YAML file of settings.")
    @click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="One setting; may be repeated.")
    @functools.wraps(command)
    def with_settings(*args: Any, config: Path | None, assignments: tuple[str, ...], **kwargs: Any) -> None:
        command(*args, settings=load_settings(config, assignments), **kwargs)

    return with_settings


def progress_bar() -> Progress:
    """Bars on standard error that leave nothing behind, and stay out of logs."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    return Progress(*columns, console=console, transient=True, disable=not console.is_terminal)


def print_table(table: Table) -> None:
    """Show a table on standard output."""
    out = Console(markup=False, highlight=False, emoji=False)
    shown = RichTable(title=table.title, caption=table.method or None, title_justify="left", caption_justify="left")
    for column in table.columns:
        shown.add_column(column, overflow="fold")
    for row in table.cells():
        shown.add_row(*row)
    if not out.is_terminal:
        out.width = 160
    out.print(shown)
