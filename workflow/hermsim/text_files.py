"""Text from files as people really save them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    return raw.decode("utf-8", "surrogateescape")


def lines_of_text(raw: bytes, encoding: str | None = None) -> str:
    """Decode a file, with one kind of line break and of space.

    Bytes that are not UTF-8 stay in the text as surrogates.
    """
    text = _decode(raw) if encoding is None else raw.decode(encoding)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u00a0", " ")


def is_another_script(text: str) -> bool:
    """Whether the bytes that are not UTF-8 seem to be of a script other than Latin.

    Western languages seldom have three accented letters in a row, and other scripts do.
    """
    return bool(re.search("^[^#\n]*[\udc80-\udcff]{3}", text, re.MULTILINE))


def has_backslash_in_a_letter(text: str) -> bool:
    """Whether a backslash may be a letter's second byte, as in Japanese and Chinese code pages."""
    return bool(re.search("[\udc80-\udcff]\\\\", text))


def as_western(text: str) -> str:
    """The text with the bytes that are not UTF-8 read as Windows-1252.

    Keys and numbers are ASCII in every code page, so a wrong guess only garbles comments and
    labels.
    """
    return re.sub(
        "[\udc80-\udcff]+",
        lambda other: other[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        text,
    ).replace("\u00a0", " ")
