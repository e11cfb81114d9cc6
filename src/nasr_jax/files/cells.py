"""What the reader of each kind of table hands over."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

BATCH_ROWS = 200_000


class Cells(NamedTuple):
    """Some rows of a table."""

    columns: dict[str, Any]
    """An Arrow array for each key."""
    lines: NDArray[np.int64]
    broken: dict[int, str]
    """What is wrong with each row that could not be cut into cells."""
    delimiter: str
    """Empty unless the table is delimited text, whose cells are strings without padding or nulls."""
    headings: Mapping[str, str] = MappingProxyType({})
    """What the file calls each key."""
    unit: str = "row"
    """What `lines` count, where the table is not delimited text."""
    part: str = ""
    """Which table of its file this is, if the file has several."""


def as_texts(values: Iterable[object]) -> Any:
    """Python values of any types as Arrow strings, written as a CSV file would have them."""
    texts = [_as_text(value) for value in values]
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:
        # JSON can spell half of a character.
        return pa.array([text.encode(errors="replace") for text in texts], pa.string())


def _as_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return "" if value is None else str(value)
