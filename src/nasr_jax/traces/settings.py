"""How traces are read, cut and matched. The command line makes a flag of each field."""

from dataclasses import dataclass, fields
from typing import Any

from nasr_jax.setting import parse_setting, setting

FORMATS = ("table", "tdrive", "porto", "geolife", "cabspotting", "gpx", "json", "nmea", "fit", "tcx", "kml")
_BY_RATE = " (default: chosen from the time between fixes)"


class _Checked:
    def __post_init__(self: Any) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            if isinstance(declared.default, str) and not declared.metadata["choices"]:
                continue
            object.__setattr__(self, declared.name, parse_setting(declared, value))


@dataclass(frozen=True, kw_only=True)
class ReadSettings(_Checked):
    """What trace files do not say themselves."""

    format: str = setting("auto", "the format of the GPS files", choices=("auto", *FORMATS))
    user_column: str = setting("", "the column of the driver or vehicle")
    time_column: str = setting("", "the column of the time")
    lat_column: str = setting(
        "", "the column of the latitude; if one column holds both coordinates, name it in --lon-column too"
    )
    lon_column: str = setting("", "the column of the longitude")
    trip_column: str = setting("", "the column of the trip id, or 'none' to ignore it")
    occupied_column: str = setting(
        "", "the column that says if a cab has a passenger, or 'none' to ignore it"
    )
    user_from: str = setting(
        "auto",
        "take each driver's name from the file's or the folder's name; auto uses the user column if there "
        "is one, else the file (for GPX, KML, TCX and FIT, the folder)",
        choices=("auto", "file", "folder"),
    )
    modes: str = setting(
        "",
        "the modes of transport to keep from GeoLife or Google's location history, separated by commas "
        "(default: car,taxi, or bike with --profile bicycle)",
    )
    swap_lat_lon: bool = setting(False, "exchange latitude and longitude")
    gcj02: bool = setting(False, "convert fixes from China's GCJ-02 coordinates to WGS 84")


@dataclass(frozen=True, kw_only=True)
class CutSettings(_Checked):
    """What counts as one journey."""

    max_gap_s: float = setting(180.0, "start a new trip after this many seconds without a fix", low=1)
    stop_radius_m: float = setting(50.0, "a vehicle counts as stopped while it stays within this many metres")
    stop_s: float = setting(120.0, "end a trip at a stop of this many seconds", low=1)
    marked_stop_s: float = setting(
        300.0, "replaces --stop-s when the file has a trip or occupancy column", low=1
    )
    spike_speed_kph: float = setting(200.0, "drop a fix that could only be reached above this speed", low=1)
    spur_m: float = setting(
        100.0, "remove a loop from a route if all its fixes are within this many metres of where it starts"
    )
    min_fixes: int = setting(4, "drop routes with fewer fixes than this", low=2, high=10_000)
    min_nodes: int = setting(5, "drop routes with fewer junctions than this", low=2, high=10_000)


@dataclass(frozen=True, kw_only=True)
class MatchSettings(_Checked):
    """The hidden Markov model."""

    gps_error_m: float = setting(
        0.0,
        "the typical distance in metres from a fix to its road (default: estimated for each trip)",
        high=500,
    )
    search_radius_m: float = setting(
        0.0, f"skip a fix that has no road within this many metres{_BY_RATE}", high=1000
    )
    detour_scale_m: float = setting(
        0.0, f"larger values allow less direct paths between two fixes{_BY_RATE}", high=5000
    )
    u_turn_m: float = setting(150.0, "penalise a U-turn like a detour of this many metres", high=100_000)
    max_speed_kph: float = setting(
        160.0, "rule out paths between two fixes that would need a higher speed", low=1
    )
    candidates: int = setting(20, "the most roads to consider for each fix", low=1, high=64)


WHOLE_TRIPS = CutSettings(max_gap_s=600, marked_stop_s=86_400, min_fixes=2)
"""The defaults of `nasr match`, which reports trips as they were. Learning wants surer and shorter ones."""
