"""Whole commands: their time, their peak memory, and the cold start."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import psutil

from nasr_jax.errors import NasrError

NASR = (sys.executable, "-m", "nasr_jax.cli")
_SAMPLE_EVERY_S = 0.01


def measure_command(command: Sequence[object], *, cap_gb: int | None = None) -> dict[str, float]:
    """Run a command. Memory is sampled, because a child's own record starts at its parent's size."""
    peak, started = 0, time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=log)
        if cap_gb and sys.platform == "linux":
            process.rlimit(psutil.RLIMIT_DATA, (cap_gb * 10**9,) * 2)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(_SAMPLE_EVERY_S)
        if process.returncode:
            log.seek(0)
            raise NasrError(f"`{' '.join(map(str, command))}` failed: {log.read()[-500:]}")
    return {"seconds": time.perf_counter() - started, "peak_mb": peak / 1e6}


def benchmark_cold_start(run: Path, query: Mapping[str, Any], repeats: int = 5) -> dict[str, Any]:
    """A new process for one query, once its compiled code is on disk, beside one that only imports JAX."""
    asked = ["--query", query["source"], query["destination"], query["departure"], f"--user={query['user']}"]
    commands: dict[str, list[object]] = {
        "import jax, flax.linen": [sys.executable, "-c", "import jax, flax.linen"],
        "one query": [sys.executable, "-m", "nasr_jax.search", "--run", run, *asked],
        "nasr --help": [*NASR, "--help"],
    }
    rounds = [
        {name: measure_command(command) for name, command in commands.items()} for _ in range(repeats + 1)
    ]
    return {
        name: {figure: median(one[name][figure] for one in rounds[1:]) for figure in ("seconds", "peak_mb")}
        for name in commands
    }


def format_cold_start(result: dict[str, Any]) -> str:
    """A table."""
    peer_s = next(iter(result.values()))["seconds"]
    lines = [f"{'Cold start':<28}{'seconds':>9}{'× import':>10}{'peak MB':>9}"]
    lines += [
        f"{name:<28}{row['seconds']:>9.2f}{row['seconds'] / peer_s:>10.2f}{row['peak_mb']:>9.0f}"
        for name, row in result.items()
    ]
    return "\n".join(lines)
