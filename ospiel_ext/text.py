"""Turns the bytes of a text file into text, whichever editor or system saved it."""

import charset_normalizer

# What editors and spreadsheets write. With all encodings allowed, short files are misread.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
_ENCODINGS += ["cp1252"]


def decoded(data: bytes) -> str:
    """Returns the text without any byte-order mark, or raises `UnicodeError` if it is not text."""
    match = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best()
    if match is None:
        raise UnicodeError("it is not whole text")
    return str(match)
