"""The command line. Each subcommand is a module that leaves its heavy imports until it runs."""

import argparse
import atexit
import gc
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from typing import Any

from nasr_jax.cli.parser import MISTAKE, Parser
from nasr_jax.errors import NasrError
from nasr_jax.progress import log

_COMMANDS = (
    "prepare",
    "export",
    "train",
    "evaluate",
    "search",
    "predict",
    "places",
    "match",
    "detours",
    "roads",
    "update",
    "forget",
    "info",
    "serve",
)
_INTERRUPTED = 130
# At Python's 700, a sixth of numba's compilation goes on looking for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Stderr(logging.Handler):
    """Looks up sys.stderr each time, because a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(self.format(record), file=sys.stderr, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = Parser(prog="nasr", description="Learn from GPS trips which route a driver would take.")
    debug: dict[str, Any] = {"action": "store_true", "help": "show the traceback of an error"}
    parser.add_argument("--debug", **debug)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in _COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument("--debug", default=argparse.SUPPRESS, **debug)
        command.set_defaults(command=module.run)
    return parser


def _explain(error: Exception) -> str:
    if isinstance(error, NasrError):
        return str(error)
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space."
    return f"{type(error).__name__}: {error}. Run again with --debug to see where."


def main(argv: Sequence[str] | None = None) -> int:
    """Run `nasr` and return its exit status."""
    arguments = argparse.Namespace(debug=False)
    log.handlers, log.propagate = [_Stderr()], False
    log.setLevel(logging.INFO)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Otherwise Python searches all of JAX and numba for garbage as it exits, several times over.
    atexit.register(gc.freeze)
    try:
        _parser().parse_args(argv, arguments)
        status = int(arguments.command(arguments))
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader has all it wants, as `head` does. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        log.error("Interrupted.")
        return _INTERRUPTED
    except Exception as error:
        if arguments.debug:
            raise
        log.error("error: %s", " ".join(_explain(error).splitlines()))
        return MISTAKE
    return status
