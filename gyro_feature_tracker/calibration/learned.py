"""The blocks that a run learned, as our section of a calibration file has them."""

from collections.abc import Mapping
from dataclasses import replace

from ..arrays import Floats
from ..errors import InputError
from ..estimation.blocks import LEVER, Block
from ..estimation.calibration import Calibration
from ..estimation.rig import RIG_BLOCKS, SAVED_BY_NAME
from .fields import Fields

KEYS = "values", "sigmas"
_LARGEST = 10.0
"""Of any value or sigma, in its block's unit."""


def learned_fields(calibration: Calibration) -> dict[str, object]:
    """A block that was never observed is absent. T_cam_imu cannot do without a lever, so an unknown one is marked."""
    parts = zip(KEYS, (calibration.values, calibration.sigmas), strict=True)
    fields: dict[str, object] = {
        key: {name: each.tolist() for name, each in part.items()} for key, part in parts if part
    }
    has_lever = calibration.imu_position.any() or LEVER.name in calibration.sigmas
    return fields if has_lever or calibration.gyro.camera_from_imu is None else fields | {"lever_known": False}


def read_learned(fields: Fields, calibration: Calibration) -> Calibration:
    """With the blocks in our section."""
    values, sigmas = _by_name(fields, "values", list(SAVED_BY_NAME)), _by_name(fields, "sigmas", RIG_BLOCKS)
    if negative := [name for name, each in sigmas.items() if (each < 0).any()]:
        raise InputError(f"sigmas.{negative[0]} is negative: give a standard deviation")
    return replace(calibration, values=values, sigmas=sigmas)


def _by_name(fields: Fields, key: str, blocks: list[Block]) -> Mapping[str, Floats]:
    if key not in fields:
        return {}
    section = fields.section(key)
    section.refuse_misspelt(*(block.name for block in blocks))
    found = {block.name: section.numbers(block.name, (block.size,)) for block in blocks if block.name in section}
    if huge := [name for name, each in found.items() if abs(each).max() > _LARGEST]:
        raise InputError(f"{key}.{huge[0]} is over {_LARGEST:g}, which no rig has: correct it, or leave it out")
    return found
