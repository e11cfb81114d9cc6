"""What the readers of one source share: the user's choices, and the tally of what was left out."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from nasr_jax.errors import InputError
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Member, Source
from nasr_jax.files.values import clean_text, shown
from nasr_jax.traces.fixes import Fixes
from nasr_jax.traces.settings import ReadSettings

UNREADABLE = "unreadable"
NO_POSITION = "no position"
NO_TIME = "without a time"

# A few broken rows are wear. More mean that the file is not what it was taken for.
_MAX_UNREADABLE_SHARE = 0.1
_ENOUGH_TO_TELL = 10_000
_FIRST_UNREADABLE = "The first unreadable row: "


@dataclass
class Reading:
    """One pass over trace files."""

    source: Source
    timezone: str = "UTC"
    settings: ReadSettings = field(default_factory=ReadSettings)
    options: TableOptions = DETECT
    profile: str = "car"
    kept: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    """Fixes, by reason."""
    files: Counter[str] = field(default_factory=Counter)
    """Files, by their format or by why they were skipped."""
    notes: dict[str, str] = field(default_factory=dict)
    """The first example of each kind of trouble."""
    # Arrays take a fifth of a dictionary's memory, and most passes never ask for a name.
    _named_trips: list[tuple[NDArray[np.int64], Any]] = field(default_factory=list, init=False)
    _trip_names: dict[int, str] = field(default_factory=dict, init=False)
    _places: dict[str, Path] = field(default_factory=dict, init=False)

    @property
    def modes(self) -> list[str]:
        """The modes of travel to keep, where a file labels them."""
        chosen = self.settings.modes or ("bike" if self.profile == "bicycle" else "car,taxi")
        return [mode.strip() for mode in chosen.lower().split(",")]

    def name_trips(self, codes: ArrayLike, names: Any) -> None:
        """Remember the file's own ids, a list or an Arrow array, for these values of a fix's `trip`."""
        self._named_trips.append((np.asarray(codes, np.int64), pa.array(names, pa.string())))

    def trip_name(self, code: int) -> str | None:
        """The file's own id for the value of a fix's `trip`, or None if it gave none."""
        while self._named_trips:
            codes, names = self._named_trips.pop()
            self._trip_names.update(zip(codes.tolist(), names.to_pylist(), strict=True))
        return self._trip_names.get(int(code)) or None

    def keep(self, fixes: Fixes, mask: NDArray[np.bool_], reason: str) -> Fixes:
        """The fixes of a mask, with the others counted."""
        if mask.all():
            return fixes
        self.dropped[reason] += int((~mask).sum())
        return fixes._replace(rows=fixes.rows[mask])

    def note_unreadable(self, problem: str) -> None:
        """Remember why a row could not be read, if `problem` is not empty."""
        if problem:
            self.notes.setdefault(UNREADABLE, _FIRST_UNREADABLE + problem)

    def drop_unreadable(self, problem: str, count: int = 1) -> None:
        """Count rows that could not be read."""
        self.dropped[UNREADABLE] += count
        self.note_unreadable(problem)

    def check_readable(self, *, finished: bool) -> None:
        """Stop if so many rows are unreadable that the rest cannot be trusted."""
        bad = self.dropped[UNREADABLE]
        rows = self.kept + self.dropped.total()
        if bad > _MAX_UNREADABLE_SHARE * rows and (finished or bad > _ENOUGH_TO_TELL):
            problem = self.notes[UNREADABLE].removeprefix(_FIRST_UNREADABLE)
            raise InputError(f"{problem} ({bad:,} of {rows:,} rows cannot be read.)")

    def user_of(self, member: Member, default: str) -> str:
        """The name of a file or of its folder, as --user-from or else `default` says."""
        chosen = default if self.settings.user_from == "auto" else self.settings.user_from
        return _as_user(member.path.stem if chosen == "file" else Path(member.path).resolve().parent.name)

    def sole_user(self, member: Member, part: str = "", *, place: Path | None = None) -> str:
        """The user of a file, or of a part of it, that names none. Files of one name are two users."""
        if self.settings.user_from != "auto":
            return self.user_of(member, "file")
        place = place or Path(member.path).resolve().parent / member.path.stem
        names = ("/".join(place.parts[-count:]) for count in range(1, len(place.parts) + 1))
        name = next(name for name in names if self._places.setdefault(name, place) == place)
        user = _as_user(f"{name}/{part}" if part else name)
        self.notes.setdefault(
            "sole user",
            f"A file that names no user is one user's: {member.name} is {shown(user)}. To change that, pass "
            "--user-column or --user-from.",
        )
        return user


def _as_user(name: str) -> str:
    return clean_text(name.encode(errors="replace").decode())
