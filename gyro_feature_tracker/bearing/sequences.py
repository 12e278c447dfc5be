"""Fast integral sequence alignment: the shift k that minimizes (k - e)^2 + sum over i of (u[i] - v[i - k])^2.

Terms that fall off either sequence count as zero. Every form searches `lowest` <= k <= `highest`, and returns (k, its
cost). A tie goes to the k nearest the estimate e, then to the lower k.
"""

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints
from ..compiled import fast_inner_kernel, kernel

Counts = NDArray[np.int32]

HEAP_FROM = 2048
"""The length from which the heap is the faster form. It is 256 in the paper, whose linear search has no vector unit."""
_BLOCK = 128
"""Terms between checks of a sum against the best so far. Their own sum fits 32 bits for differences up to 5,792."""
_HEAP_BLOCK = 8
_WORST = np.iinfo(np.int64).max


@fast_inner_kernel
def _cost(u: Counts, v: Counts, shift: int, estimate: int, bound: int) -> int:
    """The cost of one shift, or some figure above `bound` as soon as it passes that."""
    total = (shift - estimate) ** 2
    start, stop = max(shift, 0), min(len(u), len(v) + shift)
    while start < stop and total <= bound:
        end, offset, squares = min(start + _BLOCK, stop), np.uint64(-shift), np.uint32(0)
        for i in range(np.uint64(start), np.uint64(end)):
            difference = np.int32(u[i] - v[i + offset])
            squares = np.uint32(squares + difference * difference)
        start, total = end, total + int(squares)
    return total


@kernel
def _outward(rank: int, estimate: int) -> int:
    """e, e - 1, e + 1, e - 2 ..."""
    return estimate - (rank + 1) // 2 if rank % 2 else estimate + rank // 2


@fast_inner_kernel
def search_linear(u: Counts, v: Counts, estimate: int, lowest: int, highest: int, outward: bool) -> tuple[int, int]:
    """Try one shift after another, outward from the estimate or else left to right, giving up on each when it loses."""
    best_shift, best = lowest, _WORST
    for rank in range(2 * max(estimate - lowest, highest - estimate) + 1 if outward else highest - lowest + 1):
        shift = _outward(rank, estimate) if outward else lowest + rank
        if outward and (shift - estimate) ** 2 > best:
            break
        if lowest <= shift <= highest:
            cost = _cost(u, v, shift, estimate, best)
            if cost < best or (cost == best and abs(shift - estimate) < abs(best_shift - estimate)):
                best_shift, best = shift, cost
    return best_shift, best


@kernel
def _peak_order(u: Counts) -> Ints:
    """The indices by falling magnitude, as a counting sort into 64 classes."""
    tallest = 1
    for i in range(len(u)):
        tallest = max(tallest, abs(u[i]))
    scale, places, order = 63 / tallest, np.zeros(65, np.int64), np.empty(len(u), np.int64)
    for i in range(len(u)):
        places[64 - int(abs(u[i]) * scale)] += 1
    for rank in range(64):
        places[rank + 1] += places[rank]
    for i in range(len(u)):
        rank = 63 - int(abs(u[i]) * scale)
        order[places[rank]] = i
        places[rank] += 1
    return order


@kernel
def _sift_down(heap: Ints, size: int) -> None:
    key, place = heap[0], 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += child + 1 < size and heap[child + 1] < heap[child]
        if key <= heap[child]:
            break
        heap[place], place = heap[child], child
    heap[place] = key


@kernel
def search_heap(u: Counts, v: Counts, estimate: int, lowest: int, highest: int, peaks: bool) -> tuple[int, int]:
    """Always extend the cheapest partial sum, taking terms in the order of u's peaks or else left to right.

    The first sum to be both complete and cheapest wins.
    """
    order = _peak_order(u) if peaks else np.arange(len(u))
    ranks = 2 * max(estimate - lowest, highest - estimate) + 1
    bits = int(np.log2(ranks)) + 1
    # A key holds the cost above the rank. In outward order the bare biases already form a heap.
    heap, done, size = np.empty(ranks, np.int64), np.zeros(ranks, np.int64), 0
    for rank in range(ranks):
        if lowest <= _outward(rank, estimate) <= highest:
            heap[size], size = (_outward(rank, estimate) - estimate) ** 2 << bits | rank, size + 1
    while True:
        rank = heap[0] & (1 << bits) - 1
        shift, start = _outward(rank, estimate), done[rank]
        if start == len(u):
            return shift, heap[0] >> bits
        done[rank], added = min(start + _HEAP_BLOCK + start // 2, len(u)), 0
        for i in order[start : done[rank]]:
            if 0 <= i - shift < len(v):
                added += (u[i] - v[i - shift]) ** 2
        heap[0] += added << bits
        _sift_down(heap, size)


@kernel
def align_sequences(u: Counts, v: Counts, estimate: int, lowest: int, highest: int) -> tuple[int, int]:
    """The best shift and its cost, by whichever form is faster at this length."""
    if len(u) >= HEAP_FROM:
        return search_heap(u, v, estimate, lowest, highest, True)
    return search_linear(u, v, estimate, lowest, highest, True)
