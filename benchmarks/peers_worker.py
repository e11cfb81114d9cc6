"""OSRM or Valhalla in a process of its own, which may be another Python's. It imports nothing of ours.

It is started with the engine's name, a sorted PBF file, a scratch folder and perhaps a file of speeds.
Each line that it then reads is a JSON list of trips, and each line that it writes a list of answers.
"""

import importlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

# From the longitude and latitude of both ends to the line, the seconds of driving and those of the CPU.
_Engine = Callable[[float, float, float, float], tuple[Any, float | None, float]]


def _osrm(roads: Path, folder: Path, speeds: list[str]) -> _Engine:
    osrm = importlib.import_module("osrm")
    package, prepared = Path(osrm.__path__[0]), str(folder / "roads.osrm")
    for step, *arguments in (
        ("extract", "--profile", str(package / "share/profiles/car.lua"), str(roads)),
        ("partition", prepared),
        ("customize", prepared, *(f"--segment-speed-file={file}" for file in speeds)),
    ):
        subprocess.run([sys.executable, "-m", "osrm", step, *arguments], check=True)
    engine = osrm.OSRM(storage_config=prepared, algorithm="MLD", use_shared_memory=False)

    def route(*ends: float) -> tuple[Any, float | None, float]:
        started = time.process_time()
        try:
            found = engine.Route(
                osrm.RouteParameters(coordinates=[ends[:2], ends[2:]], overview="full", geometries="geojson")
            )
        except RuntimeError:
            return [], None, time.process_time() - started
        cpu_s, best = time.process_time() - started, found["routes"][0]
        return [list(point) for point in best["geometry"]["coordinates"]], best["duration"], cpu_s

    return route


def _valhalla(roads: Path, folder: Path, _: list[str]) -> _Engine:
    valhalla = importlib.import_module("valhalla")
    (tiles := folder / "tiles").mkdir()
    (config := folder / "valhalla.json").write_text(json.dumps(valhalla.get_config("", tiles)))
    subprocess.run([Path(valhalla.__path__[0]) / "bin/valhalla_build_tiles", "-c", config, roads], check=True)
    actor = valhalla.Actor(config)

    def route(*ends: float) -> tuple[Any, float | None, float]:
        asked = {
            "locations": [{"lon": lon, "lat": lat} for lon, lat in (ends[:2], ends[2:])],
            "costing": "auto",
            "directions_type": "none",
            "format": "osrm",
            "shape_format": "geojson",
        }
        request, started = json.dumps(asked), time.process_time()
        try:
            found = actor.route(request)
        except RuntimeError:
            return [], None, time.process_time() - started
        cpu_s, best = time.process_time() - started, json.loads(found)["routes"][0]
        return best["geometry"]["coordinates"], best["duration"], cpu_s

    return route


def main() -> None:
    """Prepare the map, and answer until the input ends."""
    name, roads, folder, *speeds = sys.argv[1:]
    # The engines log to stdout, so the answers get a copy of it to themselves.
    with os.fdopen(os.dup(1), "w", buffering=1) as answers:
        os.dup2(2, 1)
        route = {"osrm": _osrm, "valhalla": _valhalla}[name](Path(roads), Path(folder), speeds)
        print(json.dumps("ready"), file=answers)
        for line in sys.stdin:
            print(json.dumps([route(*ends) for ends in json.loads(line)]), file=answers)


if __name__ == "__main__":
    main()
