"""Lines for OSRM's clients: Google's polyline encoding, and simplification for an overview."""

import numpy as np
from numpy.typing import NDArray

from nasr_jax.compiled import kernel

_FIRST_CHARACTER, _MORE, _BITS = 63, 0x20, 5
_MAX_BITS = 35
_SHIFTS = np.arange(0, _MAX_BITS, _BITS)


def encode(lonlat: NDArray[np.float64], decimals: int) -> str:
    """The text for (lon, lat) points."""
    units = np.round(lonlat[:, ::-1] * 10**decimals).astype(np.int64)
    steps = np.diff(units, axis=0, prepend=0).reshape(-1, 1)
    rest = np.where(steps < 0, ~(steps << 1), steps << 1) >> _SHIFTS
    characters = _FIRST_CHARACTER + rest % _MORE + _MORE * (rest >= _MORE)
    return str(characters[(rest > 0) | (_SHIFTS == 0)].astype(np.uint8).tobytes(), "ascii")


def decode(text: str, decimals: int) -> NDArray[np.float64]:
    """The (lon, lat) points of a text. Raises ValueError if it is no polyline."""
    steps, bits, shift = [], 0, 0
    for character in text:
        chunk = ord(character) - _FIRST_CHARACTER
        if not 0 <= chunk < 2 * _MORE or shift >= _MAX_BITS:
            raise ValueError(text)
        bits, shift = bits | (chunk % _MORE) << shift, shift + _BITS
        if chunk < _MORE:
            steps.append(~(bits >> 1) if bits & 1 else bits >> 1)
            bits = shift = 0
    if shift or not steps:
        raise ValueError(text)
    return np.asarray(np.reshape(steps, (-1, 2)).cumsum(0)[:, ::-1] / 10**decimals)


@kernel
def simplified(xy: NDArray[np.float64], tolerance_m: float) -> NDArray[np.bool_]:
    """Which points Douglas and Peucker's method keeps."""
    points = xy[:, 0] + 1j * xy[:, 1]
    kept = np.zeros(len(points), np.bool_)
    kept[0] = kept[-1] = True
    spans = [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        chord, farthest, farthest_m = points[last] - points[first], -1, tolerance_m
        for at in range(first + 1, last):
            offset = points[at] - points[first]
            share = (offset * chord.conjugate()).real / (abs(chord) ** 2 + 1e-12)
            distance_m = abs(offset - min(max(share, 0.0), 1.0) * chord)
            if distance_m > farthest_m:
                farthest, farthest_m = at, distance_m
        if farthest >= 0:
            kept[farthest] = True
            spans.append((first, farthest))
            spans.append((farthest, last))
    return kept
