"""What drift reduction needs of a pose-change estimator."""

from typing import Protocol, TypeVar

import cv2
import numpy as np

from ..arrays import Floats, Floats32, Image
from ..geometry.groups import Group
from .pose_change import PoseChange

View = TypeVar("View")

_THUMBNAIL = (16, 12)


class Estimator(Protocol[View]):
    """Measures the pose change between two views. Most frames' views are never looked at, so a view should be lazy."""

    @property
    def group(self) -> Group:
        """The group that the changes belong to."""

    def register(self, anchor: View, view: View, guess: Floats) -> PoseChange | None:
        """anchor_from_view, verified; None where it cannot be measured. The guess may be far off."""

    def separation(self, change: Floats) -> float:
        """How far apart two views are: 0 for the same view, 1 at the limit of useful overlap, and more past it."""

    def signature(self, view: View) -> Floats:
        """A short unit vector. Views that look alike have a large dot product."""

    def keep(self, view: View) -> View | None:
        """The compact form that is stored as an anchor; None for a view with nothing in it to register against."""

    def size(self, view: View) -> int:
        """The bytes that a kept view holds."""


def thumbnail_signature(image: Image | Floats32) -> Floats:
    """A signature that ignores exposure and survives a shift of a tenth of the image. It is zero for a blank image."""
    small = cv2.resize(image, _THUMBNAIL, interpolation=cv2.INTER_AREA).astype(np.float64)
    vector = np.asarray(cv2.GaussianBlur(small, (0, 0), 1.0), np.float64).ravel()
    vector -= vector.mean()
    return vector / max(float(np.linalg.norm(vector)), 1e-6)
