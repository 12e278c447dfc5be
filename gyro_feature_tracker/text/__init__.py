"""Text as people save it: any common encoding, line end, separator and way of writing a number."""

from .documents import read_yaml

__all__ = ["read_yaml"]
