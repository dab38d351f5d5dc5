"""From bytes to text."""

from __future__ import annotations

import codecs
import re

import charset_normalizer

from bayes_maint.errors import HistoryError
from bayes_maint.history.intake.notes import Notes
from bayes_maint.history.source import Guess, OpenQuestion, flag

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
_WAY_OUT = f"Save it as UTF-8, or use {flag('encoding', 'NAME')}."


def decode(raw: bytes, source: str, encoding: str | None, notes: Notes) -> str:
    """Decode by the byte-order mark, else the given encoding, else UTF-8, else a code page."""
    stated = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    if stated is None and b"\x00" in raw[:2]:
        stated = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(stated or "utf-8")
    except UnicodeDecodeError as error:
        if stated or _is_mostly_utf8(raw):
            row = raw.count(b"\n", 0, error.start) + 1
            raise HistoryError(
                f"{source}, row {row}: a byte is not valid {stated or 'UTF-8'}. {_WAY_OUT}"
            ) from None
        guess = _code_page(raw, source)
        text = raw.decode(guess)
        notes.tell(
            f"{source} is not UTF-8 and was read as {guess}, which gives {_sample(text)!r}. Is "
            f"that wrong? {_WAY_OUT}"
        )
    if (index := text.find("\x00")) >= 0:
        row = text.count("\n", 0, index) + 1
        raise HistoryError(
            f"{source}, row {row}: a NUL character, so this is damaged, not text, or in an unknown "
            f"encoding. {_WAY_OUT}"
        )
    return text


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return beyond_ascii > 2 * text.count("\ufffd")


def _code_page(raw: bytes, source: str) -> str:
    if not _NOT_WESTERN.search(raw):
        return "cp1252"
    matches = list(charset_normalizer.from_bytes(raw, cp_isolation=["cp1252", *_CODE_PAGES]))
    if not matches or b"\x00" in raw:
        raise HistoryError(f"{source}: the text is in an unknown encoding. {_WAY_OUT}")
    best, *rivals = [
        match
        for match in matches
        if match.chaos <= matches[0].chaos and match.coherence >= matches[0].coherence
    ]
    if rivals:
        readings = " or ".join(f"{m.encoding} ({_sample(str(m))!r})" for m in (best, *rivals))
        raise OpenQuestion.of(
            f"{source}: the encoding may be {readings}. {_WAY_OUT}",
            Guess("encoding", best.encoding, remark=readings),
        )
    return best.encoding


def _sample(text: str) -> str:
    accent = re.search(r"[^\x00-\x7f]", text)
    index = accent.start() if accent else 0
    return text[max(index - 4, 0) : index + 12]
