"""How trouble reaches the user: an error stops the work, a notice does not."""

from collections import Counter
from collections.abc import Callable


class InputError(ValueError):
    """Input that cannot be used. The message is one line that names the cause and the cure."""


class Notices:
    """Warnings in plain words, kept once for each kind and counted."""

    def __init__(self, on_first: Callable[[str], object] | None = None) -> None:
        self.texts: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self._on_first = on_first

    def warn(self, kind: str, text: str) -> None:
        """Count one occurrence of `kind`. The first text of each kind is the one that is kept."""
        self.counts[kind] += 1
        if kind not in self.texts:
            self.texts[kind] = text
            if self._on_first:
                self._on_first(text)

    def state(self, kind: str, text: str) -> None:
        """Tell of a condition that lasts. It is told once, and its latest text is the one that is kept."""
        if kind not in self.texts:
            self.warn(kind, text)
        self.texts[kind] = text

    def withdraw(self, *kinds: str) -> None:
        """Forget some, whose true cause has been found to be another."""
        for kind in kinds:
            self.texts.pop(kind, None)
            del self.counts[kind]

    def clear(self) -> None:
        """Forget them, so that each is told again if it comes up again."""
        self.texts.clear()
        self.counts.clear()

    def lines(self) -> list[str]:
        """One line for each kind, in the order in which they first came up."""
        return [
            text if self.counts[kind] == 1 else f"{text} ({self.counts[kind]} times)"
            for kind, text in self.texts.items()
        ]
