"""How a setting is declared. ROS parameters, `--config`, `--set` and the reference page all read the declaration."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from .errors import InputError

Value = bool | int | float | str
V = TypeVar("V", bool, int, float, str)

_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Spec:
    """What one setting means and which values it takes."""

    default: Value
    text: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False
    """Whether a running node accepts a new value."""

    def parse(self, name: str, given: object) -> Value:
        """Return `given`, a value or its spelling, in this setting's type, or raise InputError."""
        value = self._convert(given)
        if value is None:
            raise InputError(f"{name} cannot be {given!r:.60}: give {self.expected}")
        return value

    @property
    def expected(self) -> str:
        """The accepted values, in words."""
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return f"one of {', '.join(self.choices)}" if self.choices else "text"
        kind = "a whole number" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.limits[0]:g} to {self.limits[1]:g}" if self.limits else kind

    def _convert(self, given: object) -> Value | None:
        word = str(given).strip().lower()
        if isinstance(self.default, bool):
            return _BOOLEANS.get(word)
        if isinstance(self.default, str):
            if self.choices:
                return word if word in self.choices else None
            return given if isinstance(given, str) else None
        try:
            number = float(word)
        except ValueError:
            return None
        low, high = self.limits or (-math.inf, math.inf)
        if not (math.isfinite(number) and low <= number <= high):
            return None
        if isinstance(self.default, int):
            return int(number) if number.is_integer() else None
        return number


def setting(
    default: V,
    text: str,
    *,
    unit: str = "",
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> V:
    """Declare a field of a Section."""
    return dataclasses.field(default=default, metadata={"spec": Spec(default, text, unit, limits, choices, live)})


@dataclass(frozen=True)
class Section:
    """The settings of one stage: a frozen dataclass of `setting` fields, checked when it is made.

    A stage holds its section as `settings`. A host changes a live setting by assigning a new section to that.
    """

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.parse(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """The declarations, by name."""
        fields: tuple[dataclasses.Field[Any], ...] = dataclasses.fields(cls)
        return {field.name: field.metadata["spec"] for field in fields}
