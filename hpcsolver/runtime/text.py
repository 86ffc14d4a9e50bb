"""From the bytes of a user's file to its text."""

import json
import logging
import re

logging.getLogger("bs4.dammit").disabled = True  # its readers say what is wrong with a file


def decoded(data: bytes, *encodings: str) -> str:
    """Return the text, with line feeds. By default it is in any form of Unicode, or in cp1252."""
    from bs4.dammit import UnicodeDammit

    tried = encodings or (json.detect_encoding(data), "cp1252")
    text = UnicodeDammit(data, user_encodings=tried).unicode_markup or ""
    return re.sub(r"\r*\n|\r", "\n", text).strip("\0\ufeff")
