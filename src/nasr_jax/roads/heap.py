"""A priority queue for compiled loops: a 4-ary min-heap in one preallocated int64 array.

An entry packs a non-negative float32 key above an int32 item, so that one integer comparison orders two
entries and ties go to the smaller item. The caller keeps the size, and makes the array large enough.
"""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import inlined


@inlined
def entry_of(key: float, item: int) -> int:
    """The entry of an item."""
    return int((np.int64(np.float32(key).view(np.int32)) << 32) | item)


@inlined
def key_of(entry: int) -> float:
    """The key of an entry."""
    return float(np.int32(entry >> 32).view(np.float32))


@inlined
def push(heap: NDArray[np.int64], size: int, key: float, item: int) -> int:
    """Add an item and return the new size."""
    entry = entry_of(key, item)
    slot = size
    while slot > 0 and heap[(slot - 1) >> 2] > entry:
        heap[slot] = heap[(slot - 1) >> 2]
        slot = (slot - 1) >> 2
    heap[slot] = entry
    return size + 1


@inlined
def least_key(heap: NDArray[np.int64]) -> float:
    """The key of the item that `pop` would return."""
    return key_of(heap[0])


@inlined
def pop(heap: NDArray[np.int64], size: int) -> tuple[int, int]:
    """Remove the item with the least key, and return it with the new size."""
    item = heap[0] & 0xFFFFFFFF
    size -= 1
    entry, slot = heap[size], 0
    while 4 * slot + 1 < size:
        child = 4 * slot + 1
        least = heap[child]
        for other in range(child + 1, min(child + 4, size)):
            child = other if heap[other] < least else child
            least = min(least, heap[other])
        if least >= entry:
            break
        heap[slot] = least
        slot = child
    heap[slot] = entry
    return item, size
