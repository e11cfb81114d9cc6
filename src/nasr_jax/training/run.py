"""A second import path of `runs.run`, which programs may rely on."""

from nasr_jax.runs.run import RUN_FORMAT, RUNS_FOLDER, Run, Weights, newest_run

__all__ = ["RUNS_FOLDER", "RUN_FORMAT", "Run", "Weights", "newest_run"]
