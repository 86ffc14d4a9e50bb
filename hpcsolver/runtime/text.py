"""From the bytes of a user's file to its text."""

import logging
import re

logging.getLogger("bs4.dammit").disabled = True  # its readers say what is wrong with a file


def decoded(data: bytes, code_page: str = "cp1252") -> str:
    """Return the text of Unicode, or of a code page, with every line ended by a line feed.

    Zero bytes are dropped, so that padding does no harm, nor UTF-16 without its byte-order mark.
    """
    from bs4.dammit import UnicodeDammit

    text = UnicodeDammit(data, user_encodings=["utf-8", code_page]).unicode_markup
    return re.sub(r"\r*\n|\r", "\n", (text or "").replace("\0", "")).lstrip("\ufeff")
