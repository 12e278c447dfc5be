"""ROS parameters, generated from the settings' declarations."""

from collections.abc import Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from ...config import Settings
from ...errors import InputError, Notices
from ...settings import Spec, Value


class Parameters:
    """A node's own parameters and its sections of the settings, validated at the start and on every change."""

    def __init__(self, node: Node, own: Mapping[str, Spec], sections: Sequence[str], notices: Notices) -> None:
        self.settings = Settings()
        self._specs = {name: spec for name, spec in Settings.specs().items() if name.split(".")[0] in sections}
        self._specs.update(own)
        self._values: dict[str, Value] = {}
        self.given: dict[str, object] = {name: given.value for name, given in node._parameter_overrides.items()}
        """Everything on the command line and in parameter files, declared or not."""
        self._take({name: self.given.get(name, spec.default) for name, spec in self._specs.items()})
        for name, spec in self._specs.items():
            node.declare_parameter(name, self._values[name], _descriptor(spec), ignore_override=True)
        node.add_on_set_parameters_callback(self._on_set)
        self._report_misspellings(notices)

    def __getitem__(self, name: str) -> Value:
        return self._values[name]

    def text(self, name: str) -> str:
        """The value of a parameter that holds text."""
        return str(self._values[name])

    def _take(self, changes: Mapping[str, object]) -> None:
        """All of the changes, or none."""
        values = {name: self._specs[name].parse(name, value) for name, value in changes.items()}
        self.settings = self.settings.changed({name: value for name, value in values.items() if "." in name})
        self._values.update(values)

    def _on_set(self, parameters: list[Any]) -> SetParametersResult:
        try:
            self._take({each.name: each.value for each in parameters if each.name in self._specs})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _report_misspellings(self, notices: Notices) -> None:
        """ROS ignores unknown names in silence. Undotted ones may belong to other nodes that share the file."""
        sections = Settings().sections()
        for name in self.given.keys() - Settings.specs().keys():
            if name.split(".")[0] in sections and "." in name:
                try:
                    self.settings.changed({name: self.given[name]})
                except InputError as error:
                    notices.warn(f"parameter {name}", f"A parameter is ignored: {error}")


def _descriptor(spec: Spec) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{spec.text} [{spec.unit}]" if spec.unit else spec.text,
        additional_constraints=spec.expected,
        read_only=not spec.live,
        dynamic_typing=isinstance(spec.default, float),  # people write 1 for 1.0
    )
    if spec.limits and isinstance(spec.default, float):
        low, high = map(float, spec.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif spec.limits:
        descriptor.integer_range = [IntegerRange(from_value=int(spec.limits[0]), to_value=int(spec.limits[1]))]
    return descriptor
