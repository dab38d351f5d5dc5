"""From bytes to text."""

from __future__ import annotations

import codecs
import re

import charset_normalizer

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.intake.options import flag

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp850", "cp932", "cp949", "gb18030", "mac_roman"]
# Bytes that Windows-1252 lacks, or more accented letters in a row than its languages have.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}")


def decode(raw: bytes, source: str, encoding: str | None, notes: Notes) -> str:
    """Decode by the byte-order mark, else the given encoding, else UTF-8, else a code page."""
    stated = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    if stated is None and b"\x00" in raw[:2]:
        stated = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    way_out = f"Save it as UTF-8, or use {flag('encoding', 'NAME')}."
    try:
        text = raw.decode(stated or "utf-8")
    except UnicodeError:
        guess = None if stated or b"\x00" in raw else _code_page(raw)
        if guess is None:
            fault = f"is not valid {stated}" if stated else "is in an unknown encoding"
            raise HistoryError(f"{source}: the text {fault}. {way_out}") from None
        text = raw.decode(guess)
        accent = re.search(r"[^\x00-\x7f]", text)
        place = accent.start() if accent else 0
        notes.tell(
            f"{source} is not UTF-8 and was read as {guess}, which gives "
            f"{text[max(place - 8, 0) : place + 8]!r}. Is that wrong? {way_out}"
        )
    if "\x00" in text:
        raise HistoryError(f"{source}: this is not text, or is in an unknown encoding. {way_out}")
    return text


def _code_page(raw: bytes) -> str | None:
    if not _NOT_WESTERN.search(raw):
        return "cp1252"
    best = charset_normalizer.from_bytes(raw, cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else None
