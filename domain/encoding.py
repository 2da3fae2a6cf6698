"""Text from bytes, however an editor or spreadsheet saved it."""

import codecs
import re

from domain.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED = "windows-1252"
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]")


def decode(data: bytes, source: str) -> tuple[str, str]:
    """The text and its encoding: that of a byte-order mark, else UTF-8, else `GUESSED`."""
    for encoding in _candidates(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            # Guessing would garble every accent that is UTF-8.
            if encoding == "utf-8" and _UTF8_LETTER.search(data):
                row = data.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"{source}, row {row}: a character is not UTF-8, unlike others in the file."
                ) from None
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a"), encoding
    raise InputError(f"{source}: this is not a text file. Save it as text in UTF-8.")


def _candidates(data: bytes) -> list[str]:
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if marked:
        return marked[:1]
    head = data[:200]
    # Latin text in UTF-16 has a zero in every other byte.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros and zeros.count(0) > 0.9 * len(zeros):
            return [encoding]
    return ["utf-8", GUESSED]
