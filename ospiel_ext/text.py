"""Text files as editors on any system save them."""

import codecs


def decoded(data: bytes) -> str:
    """Returns text in UTF-8, UTF-16, UTF-32 or a one-byte code page, without a byte-order mark.

    Raises:
        UnicodeDecodeError: if text in UTF-16 or UTF-32 is cut short or damaged.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        bits = 32 if data[:4].count(0) == 3 else 16
        return data.decode(f"utf-{bits}-{'be' if data[0] == 0 else 'le'}")
    for encoding in ("utf-8-sig", "cp1252"):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1")
