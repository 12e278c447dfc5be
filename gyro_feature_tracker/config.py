"""All the settings, under names such as `tracker.max_features`."""

import dataclasses
import difflib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .alignment.rgbd.settings import RgbdSettings
from .anchors.settings import AnchorSettings
from .bearing.settings import BearingSettings
from .errors import InputError
from .inertial.settings import GyroSettings, ImuSettings
from .odometry.settings import OdometrySettings, SelfCalibrationSettings
from .refinement.settings import RefinementSettings
from .settings import Section, Spec, Value
from .text import read_yaml
from .tracking.settings import TrackerSettings


@dataclass(frozen=True)
class Settings:
    """One section for each stage."""

    imu: ImuSettings = field(default_factory=ImuSettings)
    gyro: GyroSettings = field(default_factory=GyroSettings)
    tracker: TrackerSettings = field(default_factory=TrackerSettings)
    bearing: BearingSettings = field(default_factory=BearingSettings)
    odometry: OdometrySettings = field(default_factory=OdometrySettings)
    rgbd: RgbdSettings = field(default_factory=RgbdSettings)
    anchors: AnchorSettings = field(default_factory=AnchorSettings)
    self_calibration: SelfCalibrationSettings = field(default_factory=SelfCalibrationSettings)
    refinement: RefinementSettings = field(default_factory=RefinementSettings)

    def sections(self) -> dict[str, Section]:
        """The sections, by name."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """Every declaration, by its dotted name."""
        sections = cls().sections().items()
        return {f"{prefix}.{name}": spec for prefix, section in sections for name, spec in section.specs().items()}

    def values(self) -> dict[str, Value]:
        """Every value, by its dotted name."""
        sections = self.sections().items()
        return {f"{prefix}.{name}": getattr(part, name) for prefix, part in sections for name in part.specs()}

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """A copy with new values, given as themselves or as text. Raises InputError for a bad name or value."""
        specs = self.specs()
        by_section: dict[str, dict[str, Value]] = {prefix: {} for prefix in self.sections()}
        for given_name, given in changes.items():
            name = given_name.strip().lower()
            if name not in specs:
                raise InputError(f"there is no setting {given_name!r:.60}: {_suggestion(name, list(specs))}")
            prefix, _, rest = name.partition(".")
            by_section[prefix][rest] = specs[name].parse(name, given)
        sections: dict[str, object] = {
            prefix: dataclasses.replace(section, **by_section[prefix]) for prefix, section in self.sections().items()
        }
        return Settings(**sections)  # type: ignore[arg-type]


def load_settings(path: Path | None = None, assignments: Iterable[str] = ()) -> Settings:
    """The defaults, changed by a YAML file and then by `NAME=VALUE` assignments."""
    settings = Settings()
    if path is not None:
        content = read_yaml(path)
        if not isinstance(content, Mapping | None):
            raise InputError(f"{path}: this is not a settings file; write one `name: value` a line")
        try:
            settings = settings.changed(dict(_flattened(content or {})))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"cannot set {assignment!r:.60}: write NAME=VALUE")
        settings = settings.changed({name: value})
    return settings


def _flattened(mapping: Mapping[object, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """The leaves of nested mappings, under dotted names."""
    for key, value in mapping.items():
        if isinstance(value, Mapping) and isinstance(value.get("ros__parameters"), Mapping):
            # A ROS parameter file. Its undotted names (frames, files, use_sim_time) mean something only to nodes.
            yield from ((name, leaf) for name, leaf in _flattened(value["ros__parameters"]) if _is_ours(name))
        elif isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None or prefix or key not in Settings().sections():  # not a section left empty
            yield f"{prefix}{key}", value


def _is_ours(name: str) -> bool:
    return "." in name and not name.startswith("qos_overrides.")


def _suggestion(name: str, names: list[str]) -> str:
    spellings = {known: known for known in names} | {known.partition(".")[2]: known for known in names}
    close = difflib.get_close_matches(name, spellings, n=1, cutoff=0.7)
    return f"did you mean {spellings[close[0]]}?" if close else "`gyro-track settings` lists them"
