"""GeoLife: USER/Trajectory/*.plt in GMT, and USER/labels.txt with the mode of travel of some periods."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.columns import Column, Headerless
from nasr_jax.files.sources import Member, members
from nasr_jax.files.tables import read_table
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.formats.columns import DATE, LAT, LON, TIME
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.formats.table import fixes_of

_LAYOUT = Headerless(("lat", "lon", "zero", "altitude", "days", "date", "time"), skip_lines=6)
_COLUMNS = (LAT, LON, DATE, TIME)
_LABEL_COLUMNS = (Column("start time"), Column("end time"), Column("transportation mode", ("mode",)))


def is_labels(path: PurePosixPath) -> bool:
    """Whether a file is named as GeoLife's labels are."""
    return path.name.lower() == "labels.txt"


class GeoLife:
    """Reads the periods that have one of the chosen modes. A source without any labels is read whole."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._modes = reading.modes

    def __call__(self, member: Member, reading: Reading) -> Iterator[Fixes]:
        """Read one .plt file. Each labelled period is a trip."""
        user, other_mode = _user_of(member.path), f"not labelled {' or '.join(self._modes)}"
        periods = self._periods.get(user, np.empty((0, 2)))
        if self._periods and not len(periods):
            reading.dropped[other_mode] += max(sum(1 for _ in member.stream) - _LAYOUT.skip_lines, 0)
            return
        batches = read_table(member, _COLUMNS, reading.options, headerless=_LAYOUT, lenient=True)
        for fixes in fixes_of(batches, reading, "UTC", user):
            if len(periods):
                fixes.rows["trip"] = np.searchsorted(periods[:, 0], fixes.rows["time_s"], side="right")
                # Periods may overlap, so the latest end so far is the one that counts.
                end_s = np.concatenate([[-np.inf], np.maximum.accumulate(periods[:, 1])])
                fixes = reading.keep(fixes, fixes.rows["time_s"] <= end_s[fixes.rows["trip"]], other_mode)
            yield fixes

    @cached_property
    def _periods(self) -> dict[str, NDArray[np.float64]]:
        """Each labelled user's (start, end) in the chosen modes. A pass of its own: labels may come last."""
        periods, found = {}, set()
        for member in members(self._reading.source, wanted=is_labels):
            if not is_labels(member.path):
                continue
            chosen = [np.empty((0, 2))]
            for batch in read_table(member, _LABEL_COLUMNS, self._reading.options):
                modes = [mode.lower() for mode in batch.texts("transportation mode")]
                spans = np.stack([batch.times("start time", "UTC"), batch.times("end time", "UTC")], 1)
                chosen.append(spans[np.isin(modes, self._modes)])
                found.update(modes)
            periods[_user_of(member.path)] = np.unique(np.concatenate(chosen), axis=0)
        if not periods:
            self._reading.notes["labels"] = "No labels.txt was found, so every mode of travel was kept."
        elif not found.intersection(self._modes):
            raise InputError(
                f"No labels.txt has the mode {' or '.join(self._modes)}. Pass --modes some of "
                f"{','.join(sorted(found))}."
            )
        return periods


def _user_of(path: PurePosixPath) -> str:
    folder = Path(path).absolute().parent
    return (folder.parent if folder.name.lower() == "trajectory" else folder).name
