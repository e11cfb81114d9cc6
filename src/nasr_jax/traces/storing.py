"""Reading trace files into a store that lasts as long as it is needed."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from nasr_jax.files.atomic import partial_path
from nasr_jax.progress import progress
from nasr_jax.traces.fixes import FixStore
from nasr_jax.traces.formats.context import Reading
from nasr_jax.traces.readers import is_trace_file, read_fixes


@contextmanager
def stored_fixes(
    reading: Reading, *, wanted: Callable[[PurePosixPath], bool] = is_trace_file
) -> Iterator[FixStore]:
    """Yield all the fixes of a reading, in a temporary folder."""
    with partial_path(Path(tempfile.gettempdir(), "nasr-fixes")) as scratch:
        scratch.mkdir(0o700)
        store = FixStore(scratch)
        with progress("Reading fixes", None) as advance:
            for fixes in read_fixes(reading, wanted=wanted):
                store.add(fixes)
                advance(len(fixes.rows))
        yield store
