"""How traces are read, cut and matched. The command line makes a flag of each field."""

from dataclasses import dataclass, fields
from typing import Any

from nasr_jax.setting import parse_setting, setting

FORMATS = ("table", "tdrive", "porto", "geolife", "cabspotting", "gpx", "json", "nmea", "fit", "tcx", "kml")
_BY_RATE = "; 0 sets it by the time between fixes"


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

    format: str = setting("auto", "the format of the trace files", choices=("auto", *FORMATS))
    user_column: str = setting("", "the column of the driver or vehicle")
    time_column: str = setting("", "the column of the time")
    lat_column: str = setting("", "the column of the latitude, or of both if --lon-column is the same")
    lon_column: str = setting("", "the column of the longitude")
    trip_column: str = setting("", "the column of the trip id, or 'none' to ignore it")
    occupied_column: str = setting(
        "", "the column that says if a cab has a passenger, or 'none' to ignore it"
    )
    user_from: str = setting(
        "auto",
        "name users after their files or folders; auto takes a column, else the file (GPX, TCX, FIT: folder)",
        choices=("auto", "file", "folder"),
    )
    modes: str = setting(
        "", "GeoLife's or Google's modes to keep, with commas (default: car,taxi or bike, by --profile)"
    )
    swap_lat_lon: bool = setting(False, "exchange latitude and longitude")
    gcj02: bool = setting(False, "convert fixes from China's GCJ-02 coordinates to WGS 84")


@dataclass(frozen=True, kw_only=True)
class CutSettings(_Checked):
    """What counts as one journey."""

    max_gap_s: float = setting(180.0, "a longer silence ends a trip", low=1)
    stop_radius_m: float = setting(50.0, "a vehicle that stays within this distance is standing")
    stop_s: float = setting(120.0, "standing this long ends a trip", low=1)
    marked_stop_s: float = setting(300.0, "the same, where a trip id or occupancy marks the trips", low=1)
    spike_speed_kph: float = setting(200.0, "a fix that takes a higher speed to reach is an error", low=1)
    spur_m: float = setting(100.0, "a loop with no fix this far from its junction is a matching error")
    min_fixes: int = setting(4, "a route that rests on fewer fixes is dropped", low=2, high=10_000)
    min_nodes: int = setting(5, "a route with fewer nodes is dropped", low=2, high=10_000)


@dataclass(frozen=True, kw_only=True)
class MatchSettings(_Checked):
    """The hidden Markov model."""

    gps_error_m: float = setting(
        0.0, "the usual distance from a fix to its road; 0 estimates it for each trip", high=500
    )
    search_radius_m: float = setting(0.0, f"a fix with no road this near is skipped{_BY_RATE}", high=1000)
    detour_scale_m: float = setting(
        0.0, f"each such length of detour makes a path e times less likely{_BY_RATE}", high=5000
    )
    u_turn_m: float = setting(150.0, "a U-turn is as unlikely as a detour this long", high=100_000)
    max_speed_kph: float = setting(160.0, "no path between two fixes is driven faster", low=1)
    candidates: int = setting(20, "how many of the nearest directed roads a fix may lie on", low=1, high=64)


WHOLE_TRIPS = CutSettings(max_gap_s=600, marked_stop_s=86_400, min_fixes=2)
"""The defaults of `nasr match`, which reports trips as they were. Learning wants surer and shorter ones."""
