"""Telling what a file is when it is not what was wanted."""

import re

from nasr_jax.errors import InputError
from nasr_jax.files.sources import Member

HEAD_BYTES = 4096

_SIGNATURES = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"SQLite format 3": "an SQLite database or a GeoPackage",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"Rar!\x1a|\x28\xb5\x2f\xfd": "a RAR or Zstandard archive",
    rb"ARROW1": "a Feather file",
    rb"PK\x03\x04": "an archive",
}
_XML = re.compile(r"(?:<[?!][^>]*>\s*)*<(?:\w+:)?(\w+)(?:\s[^>]*)?>\s*<|<\?xml")
_JSON = re.compile(r"\x1e?(\[\s*)*(\{\s*[\"}]|\[\s*(\]\s*$|-?[\d.]+\s*,))")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")
# Random bytes have one control character in thirteen.
_BINARY_SHARE = 0.02


class UnknownFormatError(InputError):
    """A file in a format that is not read."""

    def __init__(self, name: str, kind: str, remedy: str = "Save it as CSV, Parquet or .xlsx") -> None:
        super().__init__(f"{name} is in an unknown format: it looks like {kind}. {remedy}.")
        self.name, self.kind = name, kind


def head_of(member: Member) -> str:
    """The ASCII of a file's start, whatever its encoding."""
    start = member.stream.peek(HEAD_BYTES)[:HEAD_BYTES]
    return start.replace(b"\x00", b"").decode("ascii", "ignore").lstrip(" \t\r\n")


def is_json(head: str) -> bool:
    """Whether text starts as a JSON object or list does."""
    return _JSON.match(head) is not None


def check_is_table_text(member: Member) -> None:
    """Refuse a file that cannot be delimited text, so that it is not said to lack a column."""
    head = head_of(member)
    for signature, kind in _SIGNATURES.items():
        if member.starts_with(signature):
            raise UnknownFormatError(member.name, kind)
    if root := _XML.match(head):
        raise UnknownFormatError(member.name, f"XML with the root <{root[1]}>" if root[1] else "XML")
    if is_json(head):
        raise UnknownFormatError(member.name, "JSON")
    # UTF-16 spells other scripts with any bytes.
    is_wide = member.starts_with(rb"\xff\xfe|\xfe\xff|([^\x00]\x00){2}|(\x00[^\x00]){2}")
    if not is_wide and len(_CONTROL.findall(head)) > 2 + _BINARY_SHARE * len(head):
        raise UnknownFormatError(member.name, "binary data")
