"""What the launch files need beyond ROS's own tools."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

import yaml


def overridden(params: Path, arguments: Mapping[str, object]) -> Path:
    """A parameter file in which the launch arguments have their way; a copy, if the file sets any of them.

    ROS merges its files by the node's name, in the order in which the names first come up. So a section that names its
    node beats all that is given for `/**`, even later.
    """
    document = yaml.compose(params.read_text(encoding="utf-8"), yaml.SafeLoader)  # which keeps every value's spelling
    if document is None or not _override(document, arguments, inside=False):
        return params
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="launch_params_", delete=False) as copy:
        yaml.serialize(document, copy)
    return Path(copy.name)


def own_map(name: str) -> str:
    """The argument `map`; empty where it is meant for Nav2, whose maps are YAML files."""
    if not name.lower().endswith((".yaml", ".yml")):
        return name
    from ...anchors.saved_map import is_map  # it loads numba

    return name if is_map(Path(name).expanduser()) else ""


def _override(node: yaml.Node | None, arguments: Mapping[str, object], *, inside: bool) -> bool:
    """Replace the arguments' values under each `ros__parameters`. Returns whether there were any."""
    found = False
    for at, (key, value) in enumerate(node.value if isinstance(node, yaml.MappingNode) else ()):
        if not inside:
            found |= _override(value, arguments, inside=key.value == "ros__parameters")
        elif key.value in arguments:
            given = arguments[key.value]
            text = yaml.safe_dump(given, default_style='"' if isinstance(given, str) else None)
            node.value[at], found = (key, yaml.compose(text, yaml.SafeLoader)), True  # type: ignore[union-attr]
    return found
