"""OSRM and Valhalla on an OpenStreetMap file, as peers that answer the same trips."""

import importlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nasr_jax.errors import NasrError

PYTHON_VARIABLE = "PEERS_PYTHON"
"""Names an interpreter that has the peers, if this one has not. Their wheels need Python 3.12."""
PACKAGES = {"osrm": "osrm-bindings", "valhalla": "pyvalhalla"}


class Answer(NamedTuple):
    """An engine's route. Without one, the line is empty and the duration NaN."""

    line: NDArray[np.float64]  # [points, 2]: lon and lat
    duration_s: float
    cpu_s: float


Engine = Callable[[Sequence[Mapping[str, Any]]], list[Answer]]
"""Answers queries one by one. Their `source` and `destination` are (lat, lon), as for `Router.route`."""


class PeerMissingError(NasrError):
    """A peer cannot be had here, so its figures are left out."""


@contextmanager
def started(name: str, roads: Path, *, speeds: Path | None = None) -> Iterator[Engine]:
    """One of `PACKAGES`, with its profile for cars. OSRM may be given a segment speed file."""
    python = os.environ.get(PYTHON_VARIABLE) or sys.executable
    _check_installed(name, python)
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as log:
        _write_sorted(roads, sorted_roads := Path(scratch) / "roads.osm.pbf")
        worker = Path(__file__).with_name("peers_worker.py")
        command = [python, "-I", worker, name, sorted_roads, scratch, *filter(None, [speeds])]
        with subprocess.Popen(
            list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True
        ) as process:

            def reply() -> Any:
                if process.stdout and (line := process.stdout.readline()):
                    return json.loads(line)
                log.seek(0)
                raise NasrError(f"{name} failed on {roads}: {log.read()[-500:]}")

            def engine(queries: Sequence[Mapping[str, Any]]) -> list[Answer]:
                ends = [[*query["source"][::-1], *query["destination"][::-1]] for query in queries]
                print(json.dumps(ends), file=process.stdin, flush=True)
                return [
                    Answer(np.reshape(line, (-1, 2)), np.nan if duration_s is None else duration_s, cpu_s)
                    for line, duration_s, cpu_s in reply()
                ]

            reply()
            yield engine


def _check_installed(name: str, python: str) -> None:
    try:
        subprocess.run([python, "-I", "-c", f"import {name}"], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        raise PeerMissingError(
            f"{python} cannot import {name}. Install {PACKAGES[name]} under Python 3.12 or later, "
            f"and name that interpreter in {PYTHON_VARIABLE}."
        ) from None


def _write_sorted(roads: Path, pbf: Path) -> None:
    """Valhalla reads only PBF, and only in the order of the ids, which a download from Overpass lacks."""
    osmium = importlib.import_module("osmium")
    reader = osmium.MergeInputReader()
    try:
        reader.add_file(str(roads))
    except RuntimeError as error:
        raise NasrError(f"{roads} cannot be read ({error}). Pass a .osm, .osm.gz or .pbf file.") from None
    with osmium.SimpleWriter(str(pbf)) as writer:
        reader.apply(writer)
