"""Write a data set's nodes, edges and routes as CSV tables."""

import argparse
import shlex
from pathlib import Path

from nasr_jax.progress import log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("dataset", metavar="DATASET", help="a data set's folder or name, or a run")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for the tables")
    parser.add_argument("--overwrite", action="store_true", help="replace tables that hold other data")


def run(arguments: argparse.Namespace) -> int:
    """Export, and print the path of each table."""
    from nasr_jax.datasets.dataset import Dataset, find_dataset
    from nasr_jax.datasets.export import export_dataset

    dataset, folder = Dataset.load(find_dataset(arguments.dataset)), arguments.out
    for path in export_dataset(dataset, folder, overwrite=arguments.overwrite):
        print(path)
    again = ["--network", folder, "--routes", folder / "routes.csv.gz", "--timezone", dataset.timezone]
    log.info("To read them back: nasr prepare %s --out DATASET", shlex.join(map(str, again)))
    if dataset.forgotten.digests:
        log.warning("The tables do not say who was forgotten. A run that is made from them refuses nobody.")
    return 0
