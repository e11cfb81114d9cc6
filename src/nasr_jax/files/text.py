"""Text in any usual encoding and with any line ends, as UTF-8 with line feeds."""

import codecs
import re
from collections.abc import Iterator

from nasr_jax.errors import InputError
from nasr_jax.files.options import DETECT, TableOptions
from nasr_jax.files.sources import Member
from nasr_jax.progress import log

BLOCK_BYTES = 8 << 20
MAX_LINE_BYTES = 16 << 20
MAX_DEPTH = 64
"""How deep the JSON or XML of traces may nest."""

_SIGNATURES = {
    rb"\xff\xfe\x00\x00|\x00\x00\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"\xef\xbb\xbf": "utf-8",
    rb"([^\x00]\x00){2}": "utf-16-le",
    rb"(\x00[^\x00]){2}": "utf-16-be",
}
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
# Characters beyond ASCII, with any Latin letter on either side.
_RUN = r"([A-Za-z]?)([^\x00-\x7f]+)([A-Za-z]?)"
_SAMPLE_RUNS = 2000


def text_blocks(member: Member, options: TableOptions = DETECT, *, end: bytes = b"\n") -> Iterator[bytes]:
    """Yield the text in blocks of whole lines, or cut after another `end`. Only the last may lack it."""
    encoding = _marked_encoding(member, options)
    decoder = _Decoder(member.name, options.encoding)
    pending = b""
    for chunk in _chunks(member, encoding):
        pending += chunk
        # A carriage return at the very end may be half of a line end.
        cut = max(pending.rfind(end), pending.rfind(b"\r", 0, len(pending.rstrip(b"\r")))) + 1
        if cut:
            yield decoder.convert(pending[:cut])
            pending = pending[cut:]
        if len(pending) > MAX_LINE_BYTES:
            raise InputError(
                f"{member.name} has a line of over {MAX_LINE_BYTES >> 20} MiB. Pass a table of text."
            )
    # DOS ended a file with Ctrl-Z.
    if pending := pending.rstrip(b"\x1a"):
        yield decoder.convert(pending)


def xml_blocks(member: Member, options: TableOptions = DETECT) -> Iterator[bytes]:
    """Yield XML without its declaration, whose encoding no longer holds."""
    blocks = text_blocks(member, options, end=b">")
    yield re.sub(rb"\A\s*<\?xml\s[^>]*>", b"", next(blocks, b""))
    yield from blocks


def _marked_encoding(member: Member, options: TableOptions) -> str | None:
    """The encoding, if it can be told before reading."""
    for signature, encoding in _SIGNATURES.items():
        if member.starts_with(signature):
            return encoding
    if options.encoding:
        return options.encoding if len("a".encode(options.encoding)) > 1 else None
    declared = _XML_ENCODING.match(member.stream.peek(100))
    # A file whose declaration is readable as ASCII is not UTF-16, whatever it declares.
    if declared and not declared[1].lower().startswith(b"utf"):
        try:
            return TableOptions(encoding=declared[1].decode()).encoding
        except InputError as error:
            raise InputError(f"{member.name}: {error}") from error
    return None


def _chunks(member: Member, encoding: str | None) -> Iterator[bytes]:
    chunks = iter(lambda: member.stream.read(BLOCK_BYTES), b"")
    try:
        yield from (text.encode() for text in codecs.iterdecode(chunks, encoding)) if encoding else chunks
    except UnicodeError as error:
        raise InputError(
            f"{member.name} is truncated, or is not the {encoding} that it starts as. Save it again as UTF-8."
        ) from error


class _Decoder:
    """Settles the encoding at the first block that is not ASCII, however late that comes."""

    def __init__(self, name: str, fallback: str | None) -> None:
        self._name, self._fallback = name, fallback
        self._encoding: str | None = None
        self._lines = 0

    def convert(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = re.sub(rb"\r+\n", b"\n", block) if b"\r\r\n" in block else block.replace(b"\r\n", b"\n")
            block = block.replace(b"\r", b"\n")
        if b"\x00" in block:
            raise InputError(
                f"{self._where(block, block.index(0))} holds binary data. Pass a text file, such as CSV."
            )
        if not block.isascii():
            self._encoding = self._encoding or self._detect(block)
            try:
                # Files that were joined end to end have a byte-order mark in the middle.
                block = block.decode(self._encoding).replace("\ufeff", "").encode()
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{self._where(block, error.start)} is not {self._encoding}. Pass the file's encoding to "
                    "--encoding, or save it as UTF-8."
                ) from error
        self._lines += block.count(b"\n")
        return block

    def _where(self, block: bytes, position: int) -> str:
        line = self._lines + block.count(b"\n", 0, position) + 1
        return f"{self._name}, line {line}"

    def _detect(self, block: bytes) -> str:
        try:
            block.decode()
        except UnicodeDecodeError as error:
            where = self._where(block, error.start)
        else:
            return "utf-8"
        if self._fallback:
            return self._fallback
        chinese, western = _is_chinese(_runs(block, "gb18030")), _is_western(_runs(block, "cp1252"))
        if chinese == western:
            raise InputError(
                f"{where} is not UTF-8, and its encoding is unclear. Pass it to --encoding, such as gbk, "
                "cp1252 or cp1251."
            )
        guess = "gb18030" if chinese else "cp1252"
        log.warning("%s is not UTF-8: reading it as %s. If names look wrong, pass --encoding.", where, guess)
        return guess


def _runs(block: bytes, encoding: str) -> list[tuple[str, str, str]]:
    """The first matches of `_RUN`. Empty if the block is not in this encoding."""
    try:
        return re.findall(_RUN, block.decode(encoding))[:_SAMPLE_RUNS]
    except UnicodeDecodeError:
        return []


def _is_chinese(runs: list[tuple[str, str, str]]) -> bool:
    """Whether these are mostly everyday characters, and not in the middle of Latin words."""
    codes = [(char.encode("gb18030"), bool(left and right)) for left, run, right in runs for char in run]
    # GB 2312 has its punctuation and its 3,755 commonest characters below the lead byte D8.
    everyday = sum(0xA1 <= code[0] < 0xD8 and code[1] >= 0xA1 and not inside for code, inside in codes)
    return 2 * everyday >= len(codes) > 0


def _is_western(runs: list[tuple[str, str, str]]) -> bool:
    """Whether these are mostly lone signs, and accented letters inside Latin words."""
    return sum(_is_western_run(*run) for run in runs) >= 0.8 * len(runs) > 0


def _is_western_run(left: str, run: str, right: str) -> bool:
    # Shift JIS starts its syllables with these bytes, which Western text hardly uses.
    if run[0] in "\u0192\u201a":
        return False
    is_in_word = bool(left or right) and run.isalpha() and len(run) <= 3
    return len(run) == 1 or (is_in_word and (run[1:].islower() or (bool(left) and (left + run).isupper())))
