"""The one place that turns bytes into text, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import logging
import re
from pathlib import Path

from stormproof_client.errors import InputFileError

log = logging.getLogger(__name__)

MEGABYTE = 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, "cp1250", "cp1251", "cp1253", "cp932", "gbk", "cp949", "cp950"]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputFileError(path, f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputFileError(path, f"is larger than the limit of {limit // MEGABYTE} MB")
    return data


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """Read a file that a person saved. A code page can only be guessed, so the guess is logged."""
    data = read_bytes(path, limit)
    encoding = _marked_encoding(data) or encoding
    if encoding is None and not _decodes(data, "utf-8"):
        _refuse_mixed_encodings(path, data)
        encoding = _guess_code_page(data)
        log.warning("%s is not UTF-8; reading it as %s. Save it as UTF-8 if names look wrong", path, encoding)
    try:
        text = _unify_line_ends(data.decode(encoding or "utf-8"))
    except LookupError:
        raise InputFileError(path, f"{encoding!r} is not a known text encoding") from None
    except UnicodeError:
        raise InputFileError(path, f"is not valid {encoding} text; save it as UTF-8") from None
    if "\0" in text:
        raise InputFileError(path, "holds binary data, not text")
    return text


def decode(data: bytes, errors: str = "replace") -> str:
    """Decode what a program wrote or will read. This never fails, as such files may hold any bytes."""
    marked = _marked_encoding(data)
    if marked in (None, "utf-8-sig"):
        return _unify_line_ends(data.decode("utf-8-sig", errors))
    return _unify_line_ends(data.decode(str(marked), "replace"))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by a zero in every other byte.
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _refuse_mixed_encodings(path: Path, data: bytes) -> None:
    """UTF-8 with a few stray bytes, read as a code page, would have all its accents garbled."""
    text = data.decode("utf-8", "replace")
    strays = text.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) >= strays:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputFileError(
            path, "mixes UTF-8 with another encoding; retype this line or save as UTF-8", line
        )


def _guess_code_page(data: bytes) -> str:
    # Statistics mislead on a few scattered accents and degree signs, which is how Western text looks.
    if not re.search(rb"[\x80-\xff]{4}", data) and _decodes(data, _WESTERN):
        return _WESTERN
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else _WESTERN


def _unify_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
