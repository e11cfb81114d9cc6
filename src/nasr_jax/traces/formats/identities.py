"""Whether a column that is named like a user or a trip has values that behave like one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.values import decimal_mark_of, parse_number
from nasr_jax.traces.fixes import apart_m, changes, is_on_earth

_SAMPLE_ROWS = 4000
_ENOUGH_STEPS = 6
_FEW_VALUES = 2
_MOSTLY = 0.8
# A file that lists where each vehicle is now has one row for each, and its times lie closer than this.
_SNAPSHOT_S = 120.0
# A step is one that a vehicle can make: within this time, at this speed, and with this much noise.
_MAX_STEP_S, _MAX_M_PER_S, _NOISE_M = 600.0, 60.0, 100.0
_MOVING_M = 3.0
# What one unit of an odometer may be: a metre, a tenth of a kilometre or a whole one, and the same in miles.
_ODOMETER_UNITS_M = np.array([1.0, 100.0, 160.9, 1000.0, 1609.3])
_METER_ERROR = 0.15
_MAX_DETOUR = 1.5
_UNIT = re.compile(r":|(?<=[\d\s])(k?m|mi|s)$", re.IGNORECASE)


class _Steps(NamedTuple):
    """From each fix to the next in time of its user and trip."""

    order: NDArray[np.int64]
    length_m: NDArray[np.float64]
    took_s: NDArray[np.float64]
    is_soon: NDArray[np.bool_]
    is_driven: NDArray[np.bool_]

    @property
    def is_mostly_driven(self) -> bool:
        return bool(self.is_driven.sum() >= max(_MOSTLY * self.is_soon.sum(), 1))


class Sample:
    """The earliest fixes of a table's first batch. Each column that is accepted then divides them."""

    def __init__(self, batch: Batch, fixes: NDArray[np.void]) -> None:
        located = is_on_earth(fixes["lon"], fixes["lat"]) & ((fixes["lon"] != 0) | (fixes["lat"] != 0))
        rows = np.flatnonzero(batch.ok & located)
        self._is_log = _is_log(fixes["time_s"][rows])
        if len(rows) > _SAMPLE_ROWS:
            rows = np.sort(rows[np.argpartition(fixes["time_s"][rows], _SAMPLE_ROWS)[:_SAMPLE_ROWS]])
        # Where times are equal, the order of the rows must be that of the journey.
        if np.sign(np.diff(fixes["time_s"][rows])).sum() < 0:
            rows = rows[::-1]
        self._batch, self._rows, self._fixes = batch, rows, fixes[rows]

    def choose(self, field: str, keys: Sequence[str]) -> str | None:
        """The first column that can be the fixes' "user" or "trip", or None if none can."""
        trips = self._batch.candidates("trip") if field == "user" else []
        for position, key in enumerate(keys):
            column = self._batch.strings(key)
            distinct = column.unique()
            is_row_id = self._batch.heading(key).lower() == "id" and len(distinct) == len(column)
            if distinct[:2].to_pylist() == [""] or (is_row_id and self._is_log):
                continue
            encoded = column.take(self._rows).dictionary_encode()
            codes = encoded.indices.to_numpy()
            if len(encoded.dictionary) > _FEW_VALUES:
                numbers = _as_numbers(encoded.dictionary.to_pylist())[codes]
                # Several vehicles make tracks only under the column that does name them.
                tracks = [
                    self._fixes,
                    *(self._divided(field, self._codes(candidate)) for candidate in keys[position + 1 :]),
                    *(self._divided("trip", self._codes(trip)) for trip in trips),
                ]
                own = _steps(self._divided(field, codes))
                if any(_is_measurement(codes, numbers, own, _steps(fixes)) for fixes in tracks):
                    continue
            self._fixes = self._divided(field, codes)
            return key
        return None

    def has_several_vehicles(self) -> bool:
        """Whether the fixes, as divided so far, keep jumping farther than a vehicle can."""
        steps = _steps(self._fixes)
        jumps = int((steps.is_soon & ~steps.is_driven).sum())
        return jumps >= max(_ENOUGH_STEPS, 0.3 * steps.is_soon.sum())

    def _codes(self, key: str) -> NDArray[np.int32]:
        return np.asarray(self._batch.strings(key).take(self._rows).dictionary_encode().indices)

    def _divided(self, field: str, codes: NDArray[np.int32]) -> NDArray[np.void]:
        fixes = self._fixes.copy()
        fixes[field] = codes
        return fixes


def _is_log(time_s: NDArray[np.float64]) -> bool:
    """Whether rows were written as time went by, so that each user must have several."""
    steps = np.sign(np.diff(time_s))
    is_ordered = abs(steps.sum()) >= max(_MOSTLY * np.count_nonzero(steps), _ENOUGH_STEPS)
    return bool(is_ordered and np.ptp(time_s) > _SNAPSHOT_S)


def _as_numbers(texts: list[str]) -> NDArray[np.float64]:
    """What a meter would show: 1 200, 1,2 km and 00:12:30 are numbers. NaN for a name."""
    bare = [_UNIT.sub("", text) for text in texts]
    mark = decimal_mark_of(bare)
    numbers = np.full(len(bare), np.nan)
    for position, text in enumerate(bare):
        with suppress(InputError):
            numbers[position] = parse_number(text, decimal_mark=mark or ".")
    return numbers


def _steps(fixes: NDArray[np.void]) -> _Steps:
    order = np.lexsort((fixes["time_s"], fixes["trip"], fixes["user"]))
    fixes = fixes[order]
    length_m, took_s = apart_m(fixes[:-1], fixes[1:]), np.diff(fixes["time_s"])
    if len(fixes) and not (fixes["time_s"] % 60).any():
        # Without seconds, each of a minute's fixes has its share of the minute.
        minute = np.cumsum(changes(fixes, "user", "trip", "time_s")) - 1
        took_s = np.maximum(took_s, 60 / np.bincount(minute)[minute[1:]])
    is_soon = ~changes(fixes, "user", "trip")[1:] & (took_s <= _MAX_STEP_S)
    is_driven = is_soon & (length_m <= _NOISE_M + _MAX_M_PER_S * took_s)
    return _Steps(order, length_m, took_s, is_soon, is_driven)


def _is_measurement(
    codes: NDArray[np.int32], numbers: NDArray[np.float64], own: _Steps, without: _Steps
) -> bool:
    """Whether a column counts or measures something along tracks that are whole without it."""
    if without.is_driven.sum() < _ENOUGH_STEPS or not without.is_mostly_driven:
        return False
    codes, numbers = codes[without.order], numbers[without.order]
    changed = codes[1:] != codes[:-1]
    moving = without.is_driven & (without.length_m > _MOVING_M)
    counted = moving if moving.sum() >= _ENOUGH_STEPS else without.is_driven
    # Two vans in convoy take turns too, but their own tracks are whole, and their names come back.
    own_steps = own.is_driven & ((own.length_m > _MOVING_M) | (counted is not moving))
    if changed[counted].mean() > 0.5 and 2 * own_steps.sum() < counted.sum():
        rises = np.diff(numbers)[counted & changed]
        is_monotonic = max((rises > 0).mean(), (rises < 0).mean()) >= 0.9
        if is_monotonic or 2 * (codes.max() + 1) > counted.sum():
            return True
    return _is_meter(numbers, changed, without) or _is_gauge(own, without)


def _is_meter(numbers: NDArray[np.float64], changed: NDArray[np.bool_], steps: _Steps) -> bool:
    """Whether a number rises by one, without a stop, with each minute or usual unit of distance."""
    ticks = np.flatnonzero(changed & steps.is_driven)
    rises = np.diff(numbers[ticks + 1])
    driven_m = np.diff(np.cumsum(steps.length_m)[ticks])
    took_s = np.diff(np.cumsum(steps.took_s)[ticks])
    counted = (np.diff(np.cumsum(~steps.is_driven)[ticks]) == 0) & (rises > 0)
    if counted.sum() < _ENOUGH_STEPS:
        return False
    units = np.column_stack([driven_m[:, None] / _ODOMETER_UNITS_M, took_s / 60])
    errors = units[counted] / rises[counted, None] - 1
    return bool((np.abs(errors) <= _METER_ERROR).mean(0).max() >= 0.6)


def _is_gauge(own: _Steps, without: _Steps) -> bool:
    """Whether values come back at odd moments along one smooth track, as a speed does.

    Several vehicles taken for one would zigzag, or report in regular turns.
    """
    places = np.argsort(without.order)[own.order]
    start, end = places[:-1], places[1:]
    comes_back = own.is_driven & (end - start > 1) & (own.length_m > _NOISE_M)
    if comes_back.sum() < max(_ENOUGH_STEPS, 0.3 * without.is_driven.sum()):
        return False
    along_m = np.append(0, np.cumsum(without.length_m))
    detours = (along_m[end] - along_m[start])[comes_back] / own.length_m[comes_back]
    turns = (end - start)[comes_back]
    is_regular = (np.abs(turns / np.median(turns) - 1) <= 0.25).mean() > 0.7
    is_smooth = np.median(detours) < _MAX_DETOUR
    return bool(is_smooth and not is_regular and (without.took_s != 0).mean() > _MOSTLY)
