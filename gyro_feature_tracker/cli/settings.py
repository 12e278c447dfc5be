"""`gyro-track settings`: the reference page, made from the declarations."""

import re

import click

from ..config import Settings
from ..results.tables import Table
from ..settings import Spec
from .options import print_table

_PREFACE = """# Settings

A setting has one name as a ROS parameter, in a `--config` file and in `--set NAME=VALUE`. That file holds dotted
names, nested sections, or ROS parameters. `ros2 param set` changes the live ones. This page is the output of
`gyro-track settings --markdown`.
"""


@click.command()
@click.option("--markdown", is_flag=True, help="Print the reference page.")
def command(markdown: bool) -> None:
    """List every setting with its default, unit and range."""
    tables = [
        Table(
            prefix,
            ("Name", "Default", "Values", "Live", "Meaning"),
            [_row(f"{prefix}.{name}", spec) for name, spec in section.specs().items()],
            (section.__doc__ or "").partition("\n")[0],
        )
        for prefix, section in Settings().sections().items()
    ]
    if markdown:
        click.echo("\n".join([_PREFACE, *(table.markdown() for table in tables)]), nl=False)
    else:
        for table in tables:
            print_table(table)


def _row(name: str, spec: Spec) -> tuple[str, ...]:
    default = str(spec.default).lower() if isinstance(spec.default, bool) else str(spec.default)
    values = "" if isinstance(spec.default, bool) else re.sub(r"^(one of|a (whole )?number from) ", "", spec.expected)
    return name, f"{default} {spec.unit}".strip(), values, "yes" if spec.live else "", spec.text
