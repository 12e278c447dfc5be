"""Table 6 of the edge paper: the four forms of the sequence alignment."""

import numpy as np

from ...bearing.sequences import HEAP_FROM, Counts, search_heap, search_linear
from ...results.tables import Table
from .timing import cpu_seconds

_PUBLISHED_MICROSECONDS = {
    8: (0.552, 0.484, 3.63, 6.63),
    16: (1.72, 1.36, 10.7, 10.5),
    32: (4.91, 2.88, 22.5, 20.1),
    64: (16.6, 9.50, 46.7, 34.8),
    128: (56.3, 32.8, 94.9, 60.5),
    256: (177, 113, 201, 103),
    512: (733, 431, 493, 205),
    1024: (2988, 1714, 1254, 366),
}
_FORMS = {
    "Linear, left to right": (search_linear, False),
    "Linear, outward": (search_linear, True),
    "Heap, left to right": (search_heap, False),
    "Heap, peaks": (search_heap, True),
}
_TRIALS = 30


def alignment_times() -> Table:
    """Time every form on the same random sequences."""
    rng, rows = np.random.default_rng(0), []
    for length in (*_PUBLISHED_MICROSECONDS, 2048, 4096):
        problems = [(*_sequences(length, rng), -length // 2, length // 2) for _ in range(_TRIALS)]
        times = cpu_seconds(*((search, [(*each, flag) for each in problems]) for search, flag in _FORMS.values()))
        published = " / ".join(f"{each:g}" for each in _PUBLISHED_MICROSECONDS.get(length, ())) or "-"
        rows.append([length, *1e6 * times, published])
    method = (
        "Microseconds, the call from Python included. Values are 0 to 50, with one in 16 up to 250 and 10% of noise; "
        f"the estimate errs by n / 16. The heap in peak order is used from n = {HEAP_FROM}, and the outward search "
        "below that. The paper's times are from an iPhone 5."
    )
    return Table("Table 6. Sequence alignment", ("n", *_FORMS, "Paper, in that order"), rows, method)


def _sequences(length: int, rng: np.random.Generator) -> tuple[Counts, Counts, int]:
    """Two noisy, shifted views of one sequence, and an estimate of the shift."""
    whole = rng.uniform(0, np.where(rng.random(2 * length) < 1 / 16, 250, 50))
    shift = int(rng.integers(-length // 8, length // 8 + 1))
    views = (whole[start : start + length] for start in (length // 2, length // 2 + shift))
    u, v = ((view * rng.uniform(0.9, 1.1, length)).astype(np.int32) for view in views)
    return u, v, shift + round(rng.normal(0, length / 16))
