"""Training in two processes on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from nasr_jax.cli import main
from nasr_jax.files.stored import load_arrays
from tests.training.small import arguments, metrics_of

# At the usual rate, training magnifies rounding until the weights have little in common.
GENTLE = ("learning_rate=0.0005", "destination_passes=0", "pricing_passes=0")
PATIENCE_S = 400
# Left to itself, JAX waits 100 s before it takes a silent process for dead.
NASR = """
import functools, sys, jax, nasr_jax.cli
jax.distributed.initialize = functools.partial(
    jax.distributed.initialize, heartbeat_timeout_seconds=10, cluster_detection_method="deactivate"
)
{}
sys.exit(nasr_jax.cli.main())
"""
# The leader's first step, before any training, does something else and then fails.
STALLED = """
import time
from nasr_jax.runs.run import Run
def create(run):
    run.folder.touch()
    {}
    raise nasr_jax.StorageError("The disk is full.")
Run.create = create
"""
STORED = Path(__file__).parents[1] / "stored/run-3"


@contextmanager
def two_processes(dataset, run, setup=""):
    with socket.create_server(("127.0.0.1", 0)) as free:
        job = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2", "--process-id"]
    command = [sys.executable, "-c", NASR.format(setup), *arguments(dataset, run), *GENTLE, *job]
    with (run.parent / "log").open("w") as log:
        processes = [subprocess.Popen([*command, n], stdout=log, stderr=log) for n in "01"]
        try:
            yield processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def wait_for(path, processes, log):
    deadline = time.monotonic() + PATIENCE_S
    while not path.exists():
        assert [process.poll() for process in processes] == [None, None], log.read_text()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_sigterm_ends_the_leader_and_the_follower_stops_waiting_for_it(tmp_path):
    with two_processes(STORED, tmp_path / "run", STALLED.format("time.sleep(3600)")) as processes:
        wait_for(tmp_path / "run", processes, tmp_path / "log")
        processes[0].terminate()
        assert processes[0].wait(PATIENCE_S) == -signal.SIGTERM
        assert processes[1].wait(PATIENCE_S) != 0


def test_a_follower_waits_for_longer_than_an_exchange_may_take_and_hears_of_a_failure(tmp_path, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", os.environ["XLA_FLAGS"] + " --xla_cpu_collective_timeout_seconds=8")
    with two_processes(STORED, tmp_path / "run", STALLED.format("time.sleep(10)")) as processes:
        assert [process.wait(PATIENCE_S) for process in processes] == [2, 2]
    log = (tmp_path / "log").read_text()
    assert "error: The disk is full." in log
    assert "error: Process 0 could not prepare the training." in log


def test_two_processes_match_one_and_resume_after_one_is_killed(tmp_path):
    run = tmp_path / "run"
    with two_processes(STORED, run) as processes:
        wait_for(run / "checkpoints/1", processes, tmp_path / "log")
        processes[1].kill()
        assert processes[0].wait(PATIENCE_S) != 0
    with two_processes(STORED, run) as processes:
        assert [process.wait(PATIENCE_S) for process in processes] == [0, 0], (tmp_path / "log").read_text()
    assert "Resuming after epoch 1" in (tmp_path / "log").read_text()

    single = tmp_path / "single"
    assert main([*arguments(STORED, single), *GENTLE]) == 0
    for ours, alone in zip(metrics_of(run), metrics_of(single), strict=True):
        for name in ("train_loss", "valid_loss", "value_loss"):
            assert (ours[name] or 0) == pytest.approx(alone[name] or 0, rel=5e-3)
    alone = load_arrays(single / "weights.npz")
    for name, weights in load_arrays(run / "weights.npz").items():
        assert np.abs(weights - alone[name]).mean() < 2e-3, name
