"""What drift reduction needs of a pose-change estimator."""

from typing import Protocol, TypeVar

from ..arrays import Floats, Ints
from ..geometry.groups import Group
from ..geometry.pose_change import PoseChange

View = TypeVar("View")
Kept = TypeVar("Kept")
View_contra = TypeVar("View_contra", contravariant=True)

WORD_BITS = 18


class Estimator(Protocol[View_contra, Kept]):
    """Measures the pose of a frame's view in a view that was kept."""

    @property
    def group(self) -> Group:
        """The group that the changes belong to."""

    def register(self, anchor: Kept, view: View_contra, guess: Floats | None) -> PoseChange | None:
        """anchor_from_view, verified; None where it cannot be measured. Without a guess, the two only look alike."""

    def separations(self, changes: Floats, view: View_contra) -> Floats:
        """For a stack of other_from_view: 0 for the same view, 1 at the limit of useful overlap, and more past it."""

    def words(self, view: View_contra) -> Ints:
        """Numbers of `WORD_BITS` bits. Views that look alike have many in common."""

    def kept_words(self, anchor: Kept) -> Ints:
        """The same of a kept view."""

    def keep(self, view: View_contra) -> Kept | None:
        """The compact form that is stored as an anchor; None for a view with nothing in it to register against."""

    def size(self, anchor: Kept) -> int:
        """The bytes that a kept view holds."""
