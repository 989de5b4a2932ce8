"""Bytes to text, and text to one spelling."""

import codecs
import unicodedata

from schemas.errors import RefusalError

ASSUMED_CODE_PAGE = "cp1252"
# UTF-32 comes first because its little-endian mark starts like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def tidy(text: str) -> str:
    """One spelling for what looks the same: composed accents, half-width digits and letters, no space around it."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH).strip().strip("\u200b\ufeff")
    return text.strip()


def decode(content: bytes, encoding: str | None, name: str) -> tuple[str, bool]:
    """The text, and whether its code page was assumed. A mark in the file, or valid UTF-8, outranks `encoding`."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:200]
    if not marked and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for codec in [marked] if marked else ["utf-8", encoding or ASSUMED_CODE_PAGE]:
        try:
            return content.decode(codec), codec == ASSUMED_CODE_PAGE and not encoding
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
    raise RefusalError(f"{name}, line {line}, is not {codec} text; save it as UTF-8, or for data set [source] encoding")
