"""The options of every command that reads a table."""

import argparse

from nasr_jax.files.options import TableOptions


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add --encoding and --date-order."""
    parser.add_argument(
        "--encoding", help="the encoding of files that are not Unicode, such as gbk (default: detected)"
    )
    parser.add_argument(
        "--date-order", choices=("dmy", "mdy"), help="whether 01/02/2024 has its day or its month first"
    )


def table_options(arguments: argparse.Namespace) -> TableOptions:
    """What the user passed to those options."""
    return TableOptions(encoding=arguments.encoding, date_order=arguments.date_order)
