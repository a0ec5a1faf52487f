"""Reading a text file in whatever encoding it was saved."""

from __future__ import annotations

import codecs
import os
import re
from typing import NamedTuple

from pidesplit._inputs.errors import MISSING, InputError

# The UTF-32 marks come first, since one starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = {0xDC00 + n: bytes([n]).decode("cp1252", errors="replace") for n in range(128, 256)}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Text(NamedTuple):
    """`text` has plain newlines. `guessed_line` is the first line that was not UTF-8, and was
    read as Windows-1252 with nothing in the file to say so."""

    text: str
    guessed_line: int | None


def file_error(path: str | os.PathLike[str], line: int | None, rule: str) -> InputError:
    name = os.fspath(path)
    return InputError(f"{name}, line {line}" if line else name, MISSING, rule)


def read_text(path: str | os.PathLike[str], most_bytes: int, encoding: str | None = None) -> Text:
    data = _read_bytes(path, most_bytes)
    if data.startswith(_WORKBOOKS):
        raise file_error(
            path,
            None,
            "is a workbook or an archive; save it as CSV or plain text, or a table as .xlsx",
        )
    declared, guessed_line = encoding or _marked_encoding(data), None
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError("encoding", encoding, "must name an encoding, such as cp1250") from None
    except UnicodeDecodeError as error:
        guessed_line = data.count(b"\n", 0, error.start) + 1
        if declared:
            raise file_error(path, guessed_line, f"is not valid {declared}") from None
        # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise file_error(path, line, "holds a zero byte, so it is not a text file")
    if not text.strip():
        raise file_error(path, None, "is empty")
    return Text(text, guessed_line)


def _read_bytes(path: str | os.PathLike[str], most: int) -> bytes:
    chunks = []
    try:
        with open(path, "rb") as file:
            # A pipe has no size, so it is counted as it comes.
            size, read = os.fstat(file.fileno()).st_size, 0
            while max(size, read) <= most and (chunk := file.read(1 << 20)):
                chunks.append(chunk)
                read += len(chunk)
    except OSError as error:
        raise file_error(path, None, f"cannot be read: {error.strerror}") from None
    if max(size, read) > most:
        raise file_error(path, None, f"is larger than the limit of {most / 1e6:g} MB")
    return b"".join(chunks)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by its zero bytes.
    even, odd = (data[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > min(len(data), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
