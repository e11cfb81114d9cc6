"""Train a model on a prepared data set. The same command resumes an interrupted run."""

import argparse
import sys
from pathlib import Path

from nasr_jax.cli.set_option import add_set_option


class _ListSettings(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from nasr_jax.runs.settings import preset_settings

        default, paper = preset_settings("default"), preset_settings("paper").to_dict()
        for name, value in default.to_dict().items():
            print(f"{name}={value}" + (f"  (paper: {paper[name]})" if paper[name] != value else ""))
            about = next(declared.metadata for _, declared in default.declared() if declared.name == name)
            print("   ", about["about"], *([f"[{'|'.join(about['choices'])}]"] if about["choices"] else []))
        sys.stdout.flush()
        parser.exit()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "dataset", metavar="DATASET", help="a data set's folder, its name under data/, or a run"
    )
    parser.add_argument("--out", required=True, type=Path, metavar="RUN", help="the run's folder")
    parser.add_argument("--preset", default="default", choices=("default", "paper"))
    add_set_option(parser, "change settings of the preset")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    parser.add_argument(
        "--list-settings", action=_ListSettings, nargs=0, help="describe every setting and exit"
    )
    hosts = parser.add_argument_group(
        "several hosts", "Start the command on each. They must share the folder RUN."
    )
    hosts.add_argument(
        "--distributed", action="store_true", help="find the other processes through Slurm or a TPU pod"
    )
    hosts.add_argument(
        "--coordinator", metavar="HOST:PORT", help="or name process 0's address, with the next two"
    )
    hosts.add_argument("--processes", type=int, metavar="N")
    hosts.add_argument("--process-id", type=int, metavar="I")


def run(arguments: argparse.Namespace) -> int:
    """Train, and print the run's folder."""
    from nasr_jax.errors import InputError
    from nasr_jax.training.devices import join_processes
    from nasr_jax.training.train import train

    job = (arguments.coordinator, arguments.processes, arguments.process_id)
    if arguments.distributed or None not in job:
        join_processes(*job)
    elif job != (None, None, None):
        raise InputError("--coordinator, --processes and --process-id go together. Pass all three, or none.")
    print(
        train(
            arguments.dataset,
            arguments.out,
            preset=arguments.preset,
            overrides=dict(arguments.set),
            seed=arguments.seed,
        )
    )
    return 0
