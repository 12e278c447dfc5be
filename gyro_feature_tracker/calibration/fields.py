"""Typed access to the fields of a calibration file, with errors that name the field."""

import difflib
import math
from collections.abc import Collection

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..geometry import so3
from ..text.numbers import number

_ROTATION_TOLERANCE = 0.02
"""Lets through a rotation that was typed with two decimals."""


def as_rotation(matrix: Floats, place: str) -> Floats:
    """The rotation that a file's 3x3 matrix stands for, with its rounding taken out. `place` names it in the error."""
    rotation = so3.nearest(matrix)
    error = np.abs(rotation - matrix).max()
    if error > _ROTATION_TOLERANCE:
        raise InputError(f"{place} is not a rotation (it scales, shears or mirrors): check its signs and its order")
    return rotation if error > 1e-12 else matrix


class Fields:
    """A YAML mapping whose keys match in any letter case."""

    def __init__(self, mapping: object, name: str = "") -> None:
        if not isinstance(mapping, dict):
            raise InputError(f"{name or 'the file'} must hold names with values, like `image_width: 640`")
        self._prefix = f"{name}." if name else ""
        self._values: dict[str, object] = {}
        for key, value in mapping.items():
            if value is not None and self._values.setdefault(key.strip().lower(), value) != value:
                raise InputError(f"{self._prefix}{key:.60} is given twice, with different values: keep one")

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._values

    def names(self) -> list[str]:
        """The keys, in lower case."""
        return list(self._values)

    def first(self, *keys: str) -> str | None:
        """The first of `keys` that is there."""
        return next((key for key in keys if key in self), None)

    def without(self, key: str) -> "Fields":
        """All the others."""
        return Fields({name: value for name, value in self._values.items() if name != key.lower()}, self._prefix[:-1])

    def refuse_misspelt(self, *optional_keys: str) -> None:
        """An optional key with a slip in it would otherwise be passed over, and its value lost."""
        others = [name for name in self._values if name not in map(str.lower, optional_keys)]
        for key in optional_keys:
            if key not in self and (close := difflib.get_close_matches(key.lower(), others, 1, 0.85)):
                raise InputError(f"{self._prefix}{close[0]} is not known: did you mean {key}?")

    def section(self, key: str) -> "Fields":
        """The mapping under `key`."""
        return Fields(self._get(key), self._prefix + key)

    def sections(self, key: str) -> list["Fields"]:
        """The mappings in the list under `key`."""
        if not (isinstance(items := self._get(key), list) and items):
            raise InputError(f"{self._prefix}{key} must be a list of one entry or more: correct it")
        return [Fields(item, f"{self._prefix}{key}[{index}]") for index, item in enumerate(items)]

    def text(self, key: str, default: str | None = None) -> str:
        """The value as text."""
        return default if default is not None and key not in self else str(self._get(key)).strip()

    def number(self, key: str, default: float | None = None) -> float:
        """One finite number."""
        return default if default is not None and key not in self else float(self.numbers(key, (1,))[0])

    def whole(self, key: str, count: int = 1) -> list[int]:
        """Whole numbers."""
        values = self.numbers(key, (count,))
        if (values % 1).any():
            raise InputError(f"{self._prefix}{key} must be whole, and is {values.tolist()}: correct it")
        return [int(value) for value in values]

    def numbers(self, key: str, counts: Collection[int]) -> Floats:
        """The finite numbers of a list, a list of rows, or a matrix given as rows, cols and data."""
        value = self._get(key)
        if isinstance(value, dict):
            value = self.section(key)._get("data")
        rows = value if isinstance(value, list) else [value]
        items = [item for row in rows for item in (row if isinstance(row, list) else [row])]
        values = [number(str(item).strip()) for item in items]
        for item, parsed in zip(items, values, strict=True):
            if parsed is None or not math.isfinite(parsed):
                raise InputError(f"{self._prefix}{key} holds {item!r:.40}, which is not a finite number: correct it")
        if len(values) not in counts:
            raise InputError(
                f"{self._prefix}{key} has {len(values)} numbers: "
                f"give {' or '.join(map(str, counts))}, with decimal points and not commas"
            )
        return np.array(values, np.float64)

    def rotation(self, key: str) -> Floats:
        """A 3x3 rotation."""
        return as_rotation(self.numbers(key, (9,)).reshape(3, 3), self._prefix + key)

    def transform(self, key: str) -> Floats:
        """A 4x4 rigid transform, whose last row may be left out."""
        values = self.numbers(key, (16, 12))
        if len(values) == 16 and not np.allclose(values[12:], (0, 0, 0, 1), atol=1e-6):
            raise InputError(f"{self._prefix}{key} must end in the row 0, 0, 0, 1: is it transposed?")
        transform = np.eye(4)
        transform[:3] = values[:12].reshape(3, 4)
        transform[:3, :3] = as_rotation(transform[:3, :3], self._prefix + key)
        return transform

    def _get(self, key: str) -> object:
        if key not in self:
            raise InputError(f"{self._prefix}{key} is missing: add it")
        return self._values[key.lower()]
