"""How a table or a GIS layer of roads is read. The command line makes a flag of each field."""

from dataclasses import dataclass, fields

from nasr_jax.errors import InputError
from nasr_jax.roads.classes import ROAD_CLASSES
from nasr_jax.setting import parse_setting, setting

DIRECTIONS = {"forward": 1, "backward": -1, "both": 0, "closed": None}


@dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    """What a file of roads does not say itself. A column named "none" is ignored."""

    oneway_column: str = setting("", "the column that marks one-way roads")
    oneway_codes: str = setting("", "what its values mean, as in 1=forward,2=backward,0=both,9=closed")
    class_column: str = setting("", "the column of the road class")
    class_codes: str = setting("", "OpenStreetMap's classes for its values, as in 1=motorway,5=residential")
    speed_column: str = setting("", "the column of the speed limit")
    speed_unit: str = setting("auto", "the unit of speed limits", choices=("auto", "kph", "mph"))
    name_column: str = setting("", "the column of the street name")
    level_column: str = setting("", "the column of a whole line's level, which keeps bridges apart")
    from_level_column: str = setting("", "the column of the level at a line's first point")
    to_level_column: str = setting("", "the column of the level at a line's last point")
    ignore_node_ids: bool = setting(
        False, "read the lines as centrelines even if columns seem to hold node ids"
    )
    join_within_m: float = setting(0.5, "the ends of lines this close are one junction", low=0.01, high=20)
    network_layer: str = setting("", "the layer of a GeoPackage that holds the roads")
    network_crs: str = setting("", "the coordinate system, such as EPSG:2263, in place of the file's own")

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            if declared.default != "":
                object.__setattr__(self, declared.name, parse_setting(declared, value))
            elif not isinstance(value, str):
                raise InputError(f"The setting {declared.name} cannot be {value!r}. Give text.")
        if bool(self.from_level_column) != bool(self.to_level_column):
            raise InputError("Pass both --from-level-column and --to-level-column, or else --level-column.")
        self.directions()
        self.classes()

    def directions(self) -> dict[str, int | None]:
        """The one of `DIRECTIONS` that `oneway_codes` gives each value, in lower case."""
        codes = _codes("--oneway-codes", self.oneway_codes, tuple(DIRECTIONS))
        return {code: DIRECTIONS[meaning] for code, meaning in codes.items()}

    def classes(self) -> dict[str, str]:
        """The road class that `class_codes` gives each value, in lower case."""
        return _codes("--class-codes", self.class_codes, ROAD_CLASSES)


def _codes(flag: str, text: str, meanings: tuple[str, ...]) -> dict[str, str]:
    codes: dict[str, str] = {}
    for item in filter(str.strip, text.lower().split(",")):
        code, equals, meaning = map(str.strip, item.rpartition("="))
        if not equals or meaning not in meanings or codes.setdefault(code, meaning) != meaning:
            raise InputError(
                f"{flag} cannot hold {item!r}. Write each value once, as VALUE=MEANING, where the meaning is "
                f"one of {', '.join(meanings)}."
            )
    return codes
