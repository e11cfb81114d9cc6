"""Training in two processes on loopback."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from nasr_jax.cli import main
from nasr_jax.files.stored import load_arrays
from tests.training.small import arguments, metrics_of

# At the usual rate, training magnifies rounding until the weights have little in common.
GENTLE = "learning_rate=0.0005"
PATIENCE_S = 400
# Left to itself, JAX waits 100 s before it takes a silent process for dead.
NASR = """
import functools, sys, jax, nasr_jax.cli
jax.distributed.initialize = functools.partial(jax.distributed.initialize, heartbeat_timeout_seconds=10)
sys.exit(nasr_jax.cli.main())
"""


@contextmanager
def two_processes(dataset, run):
    with socket.create_server(("127.0.0.1", 0)) as free:
        job = ["--coordinator", f"127.0.0.1:{free.getsockname()[1]}", "--processes", "2", "--process-id"]
    command = [sys.executable, "-c", NASR, *arguments(dataset, run), GENTLE, *job]
    with (run.parent / "log").open("w") as log:
        processes = [subprocess.Popen([*command, n], stdout=log, stderr=log) for n in "01"]
        try:
            yield processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def test_two_processes_match_one_and_resume_after_one_is_killed(trained_run, tmp_path):
    run, deadline = tmp_path / "run", time.monotonic() + PATIENCE_S
    with two_processes(trained_run / "dataset", run) as processes:
        while not (run / "checkpoints/1").exists():
            assert [process.poll() for process in processes] == [None, None], (tmp_path / "log").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.01)
        processes[1].kill()
        assert processes[0].wait(PATIENCE_S) != 0
    with two_processes(trained_run / "dataset", run) as processes:
        assert [process.wait(PATIENCE_S) for process in processes] == [0, 0], (tmp_path / "log").read_text()
    assert "Resuming after epoch 1" in (tmp_path / "log").read_text()

    single = tmp_path / "single"
    assert main([*arguments(trained_run / "dataset", single), GENTLE]) == 0
    for ours, alone in zip(metrics_of(run), metrics_of(single), strict=True):
        for name in ("train_loss", "valid_loss", "value_loss"):
            assert (ours[name] or 0) == pytest.approx(alone[name] or 0, rel=5e-3)
    alone = load_arrays(single / "weights.npz")
    for name, weights in load_arrays(run / "weights.npz").items():
        assert np.abs(weights - alone[name]).mean() < 2e-3, name
