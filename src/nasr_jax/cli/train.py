"""Train a model on a data set, and save it in a folder called a run. Repeat the command to resume."""

import argparse
import sys
from dataclasses import fields
from pathlib import Path

from nasr_jax.cli.set_option import add_set_option

_SETTINGS_KEY = """\
g scores the route so far, h estimates the rest, and the guide is the classical model; see docs/method.md.
Settings marked [search] can also be changed in search, predict and serve.
"""


class _ListSettings(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from nasr_jax.runs.settings import SearchSettings, preset_settings

        default, paper = preset_settings("default"), preset_settings("paper").to_dict()
        if sys.stdout.isatty():
            print(_SETTINGS_KEY)
        of_search = {declared.name for declared in fields(SearchSettings)}
        for name, value in default.to_dict().items():
            print(f"{name}={value}" + (f"  (paper: {paper[name]})" if paper[name] != value else ""))
            about = next(declared.metadata for _, declared in default.declared() if declared.name == name)
            print(
                "   ",
                about["about"] + " [search]" * (name in of_search),
                *([f"[{'|'.join(about['choices'])}]"] if about["choices"] else []),
            )
        sys.stdout.flush()
        parser.exit()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "dataset", metavar="DATASET", help="a data set's folder, its name under data/, or a run"
    )
    parser.add_argument(
        "--out", required=True, type=Path, metavar="RUN", help="the folder to save the model in"
    )
    parser.add_argument(
        "--preset",
        default="default",
        choices=("default", "paper"),
        help="default is the most accurate; paper is the published method (default: default)",
    )
    add_set_option(parser, "change settings of the preset; --list-settings describes them")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the seed of every random choice (default: 0)"
    )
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
        "--coordinator",
        metavar="HOST:PORT",
        help="the address of process 0; use it with --processes and --process-id instead of --distributed",
    )
    hosts.add_argument("--processes", type=int, metavar="N", help="how many processes train together")
    hosts.add_argument("--process-id", type=int, metavar="I", help="this process's number, from 0")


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
