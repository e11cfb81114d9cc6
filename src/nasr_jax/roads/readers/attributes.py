"""What the columns of a table or layer say about its roads, apart from where they run."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from nasr_jax.errors import InputError
from nasr_jax.files.batches import Batch
from nasr_jax.files.columns import Column
from nasr_jax.files.values import MISSING, plain, shown
from nasr_jax.roads.access import ENDS_ONLY, OPEN, Access, read_timed
from nasr_jax.roads.classes import road_class_of
from nasr_jax.roads.readers import tags
from nasr_jax.roads.readers.draft import Edge, NetworkDraft
from nasr_jax.roads.settings import DIRECTIONS, NetworkSettings

GROUND = ""

# A shapefile cuts a column's name to ten letters.
_SPEED_NAMES = ("maxspeed_kph", "speed_limit", "speed_limi", "maxspeed_mph", "speed_limit_mph", "speed_mph")
_COLUMNS = (
    Column("oneway", flag="--oneway-column"),
    Column("highway", ("road_class", "fclass", "road_type"), flag="--class-column"),
    Column("maxspeed", _SPEED_NAMES, flag="--speed-column"),
    Column("name", ("full_name", "street_name", "street_nam", "street", "st_name"), flag="--name-column"),
    Column("level", ("z_level",), flag="--level-column"),
    Column("from_level", ("f_level", "f_zlev", "f_elev"), flag="--from-level-column"),
    Column("to_level", ("t_level", "t_zlev", "t_elev"), flag="--to-level-column"),
)
_FIXED_NAMES = ("ends_only", "timed_access", "bridge", "tunnel", "layer", "junction")
_TRUE = {"yes", "y", "true", "t", "1", "1.0"}
_FALSE = {"no", "n", "false", "f", "0", "0.0", *MISSING}
_MORE_DIRECTIONS = DIRECTIONS | {"tw": 0, "two-way": 0, "two way": 0, "one-way": 1, "one way": 1}
# Road authorities' words for OpenStreetMap's classes. The first that fits decides.
_CLASS_WORDS = {
    "motorway_link": r"\bramps?\b|slip road",
    "motorway": "freeway|interstate|expressway",
    "secondary": "minor arterial|secondary arterial|^b road",
    "primary": "arterial|^a road",
    "tertiary": "collector",
    "residential": r"\blocal\b",
    "service": r"\balley",
}
_MAX_MPH = 85
_VALUES_SHOWN = 8


class Row(NamedTuple):
    """One row's attributes."""

    where: str
    edge: Edge
    """As yet without nodes or a shape."""
    direction: int | None
    """One of `DIRECTIONS`."""
    levels: tuple[str, str]
    """At its first point and at its last."""


def attribute_columns(settings: NetworkSettings) -> list[Column]:
    """The columns that `Attributes` reads, under the names that the user gave."""
    columns = [Column(key, required=False) for key in _FIXED_NAMES]
    for column in _COLUMNS:
        chosen = getattr(settings, column.flag.removeprefix("--").replace("-", "_"))
        if chosen.lower() != "none":
            columns.append(replace(column, required=False).named(chosen))
    return columns


class Attributes:
    """Reads all the batches of one table together, since what a code means can depend on its whole column.

    Attributes:
        notes: What was assumed, for the report.
    """

    def __init__(self, draft: NetworkDraft, batches: Sequence[Batch], *, are_centrelines: bool) -> None:
        self._settings, self._batches, self._are_centrelines = draft.settings, batches, are_centrelines
        self._wheres = [batch.where(row) for batch in batches for row in range(len(batch))]
        self.notes: list[str] = []
        has_both = "from_level" in batches[0] and "to_level" in batches[0]
        names_one_level = draft.settings.level_column and not draft.settings.to_level_column
        self.has_end_levels = has_both and not names_one_level

    def rows(self) -> list[Row]:
        """The rows, in the file's order."""
        columns = (
            self._wheres,
            self._directions(),
            self._classes(),
            self._speeds(),
            self._names(),
            self._levels(),
            self._accesses(),
            map(cache(tags.is_roundabout), self._texts("junction")),
        )
        rows = []
        for where, direction, highway, speed, name, levels, access, roundabout in zip(*columns, strict=True):
            edge = Edge(
                0, 0, highway=highway, name=name, maxspeed_kph=speed, access=access,
                is_raised=GROUND not in levels, roundabout=roundabout,
            )  # fmt: skip
            rows.append(Row(where, edge, direction, levels))
        return rows

    def _texts(self, key: str) -> list[str]:
        return [text for batch in self._batches for text in batch.texts(key)]

    def _codes(self, key: str) -> list[str]:
        """A column in lower case, with 1 for 1.0, and with nothing for whatever stands for no value."""
        return list(map(cache(_code), self._texts(key)))

    def _note(self, key: str, found: str, absent: str) -> None:
        """Say how a column was read, or else what was assumed and which flag names one."""
        batch = self._batches[0]
        flag = next(column.flag for column in _COLUMNS if column.key == key)
        self.notes.append(
            f"The column {shown(batch.heading(key))} {found}" if key in batch else f"{absent} (see {flag})."
        )

    def _directions(self) -> list[int | None]:
        texts, codes = self._texts("oneway"), self._codes("oneway")
        meanings = self._letters(Counter(codes), {plain(text) for text in set(texts)})
        meanings |= {_code(code): meaning for code, meaning in self._settings.directions().items()}
        for where, text, code in zip(self._wheres, texts, codes, strict=True):
            if code in meanings:
                continue
            remedy = "Say what the values mean with --oneway-codes, as in"
            if code in ("t", "f"):
                raise InputError(
                    f"{where}: Does oneway {shown(text)} mean true or false, or, as in shapefiles, to or "
                    f"from the first node? The column does not tell. {remedy} F=forward,T=backward."
                )
            # OSMnx writes a list for an edge that it merged from unlike roads.
            is_list = code.startswith("[")
            meanings[code] = 1 if is_list else _MORE_DIRECTIONS.get(code, tags.direction_of(code))
            if meanings[code] is None and code != "closed":
                raise InputError(
                    f"{where}: {shown(text)} is no value of oneway. {remedy} 1=forward,2=backward,0=both."
                )
        words = {direction: word for word, direction in DIRECTIONS.items()}
        read = ", ".join(
            f"{code.upper() or 'empty'} as {words[meanings[code]]}" for code in sorted(set(codes))
        )
        self._note(
            "oneway",
            f"gives the directions: {read}. Forward is the way that a line is drawn. To correct this, pass "
            "--oneway-codes.",
            "Every road is taken to be two-way",
        )
        return [meanings[code] for code in codes]

    def _letters(self, counts: Counter[str], as_written: set[str]) -> dict[str, int | None]:
        """The direction of each code that does not always mean the same.

        PostgreSQL writes t and f for true and false. In shapefiles, T is only to the first node and F only
        from it, and B is both. Tables of dBase have T and F for true and false, so capitals do not tell.
        """
        # An edge is directed unless it says otherwise, and a centreline is a whole street.
        letters: dict[str, int | None] = {"": 0 if self._are_centrelines else 1}
        if counts.keys() & {"b", "ft", "tf"}:
            letters |= {"t": -1, "f": 1}
            # In ArcGIS, N is no travel. It is "no" beside a Y, or where it is the usual code of a street.
            if self._are_centrelines and not counts["y"] and counts["n"] < counts["b"] + counts[""]:
                letters["n"] = None
        elif not as_written & {"T", "F"}:
            letters |= {"t": 1, "f": 0}
        return letters

    def _classes(self) -> list[str]:
        given = {_code(code): highway for code, highway in self._settings.classes().items()}
        words = _CLASS_WORDS if self._are_centrelines or self._settings.class_column else {}

        @cache
        def highway(text: str) -> str:
            code = _code(text)
            fitting = (name for name, pattern in words.items() if re.search(pattern, code.replace("_", " ")))
            return given.get(code) or next(fitting, text if code else "")

        classes = list(map(highway, self._texts("highway")))
        unknown = sorted(name for name in set(classes) - {"", "unknown"} if not road_class_of(name))
        listed = ", ".join(map(shown, unknown[:_VALUES_SHOWN])) + " and more" * (len(unknown) > _VALUES_SHOWN)
        advice = f" These are not known: {listed}. Translate them with --class-codes." if unknown else ""
        self._note("highway", f"gives the road classes.{advice}", "The road classes are unknown")
        return classes

    def _speeds(self) -> list[float]:
        texts, unit, reason = self._texts("maxspeed"), self._settings.speed_unit, ""
        if unit == "auto":
            heading = self._batches[0].heading("maxspeed").lower()
            bare = [int(code) for code in self._codes("maxspeed") if re.fullmatch(r"[1-9]\d?\d?", code)]
            # Few limits in km/h end in 5, and in the United States most do.
            are_american = 3 * sum(limit % 10 == 5 and limit < _MAX_MPH for limit in bare) > len(bare)
            if self._are_centrelines and are_american and not re.search("kph|km", heading):
                unit, reason = "mph", ", because many end in 5"
            else:
                unit = "mph" if "mph" in heading else "kph"
            reason += ". To correct this, pass --speed-unit"
        self._note(
            "maxspeed",
            f"gives the speed limits. Bare numbers are read as {unit.replace('kph', 'km/h')}{reason}.",
            "Each road gets the typical speed of its class",
        )
        speeds = {text: tags.speed_kph(_code(text), unit) for text in set(texts)}
        return [speeds[text] for text in texts]

    def _names(self) -> list[str]:
        self._note("name", "gives the street names.", "The streets have no names")
        return list(map(cache(tags.street_name), self._texts("name")))

    def _levels(self) -> list[tuple[str, str]]:
        """Levels are only told apart, so any labels do. The commonest is the ground."""
        batch = self._batches[0]
        if self.has_end_levels:
            first, last = self._codes("from_level"), self._codes("to_level")
            other = shown(batch.heading("to_level"))
            self._note("from_level", f"and {other} give the levels of the ends.", "")
        elif "level" in batch:
            first = last = self._codes("level")
            self._note("level", "gives each line's level.", "")
        else:
            marks = list(map(cache(_marked_level), *map(self._codes, ("bridge", "tunnel", "layer"))))
            by_marks = "The levels come from the columns bridge, tunnel and layer"
            self._note("level", "", by_marks if any(marks) else "All lines are taken to be on one level")
            return list(zip(marks, marks, strict=True))
        counts = Counter(code or "0" for code in first + last)
        ground = max(sorted(counts), key=lambda code: (counts[code], code == "0"), default="0")
        first, last = ([GROUND if code == ground else code for code in codes] for codes in (first, last))
        return list(zip(first, last, strict=True))

    def _accesses(self) -> list[Access]:
        accesses: dict[tuple[str, str], Access] = {}
        pairs = list(zip(self._texts("ends_only"), self._texts("timed_access"), strict=True))
        for where, (flag, text) in zip(self._wheres, pairs, strict=True):
            if (flag, text) in accesses:
                continue
            if flag.lower() not in _TRUE | _FALSE:
                raise InputError(f"{where}: {shown(flag)} is no value of ends_only. Write yes or no.")
            if (timed := read_timed("" if text.lower() in MISSING else text)) is None:
                raise InputError(
                    f"{where}: {shown(text)} is no timed_access. Write it as no @ (Mo-Fr 07:00-09:00)."
                )
            accesses[flag, text] = (ENDS_ONLY if flag.lower() in _TRUE else OPEN) & timed
        return [accesses[pair] for pair in pairs]


def _code(text: str) -> str:
    code = plain(text).lower()
    if re.fullmatch(r"[+-]?\d+(\.\d+|,0+)?(e[+-]?\d\d?)?", code):
        return f"{float(code.replace(',', '.')):.15g}"
    return "" if code in MISSING else code


def _marked_level(bridge: str, tunnel: str, layer: str) -> str:
    # QGIS too writes a column layer, with the name of the layer that a row was merged from.
    if re.fullmatch(r"-?[1-5]", layer):
        return layer
    return "1" if bridge not in _FALSE else "-1" if tunnel not in _FALSE else GROUND
