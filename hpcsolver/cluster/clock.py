"""Lengths of time, as Slurm writes them."""

import math
import re


def parse_duration(text: str) -> float:
    """Return the seconds in "5400", "01:30:00" or "2-00:00:00", or raise ValueError."""
    seconds = 0.0
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1))
        seconds = sum(float(part) * unit for part, unit in parts)
    elif re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        seconds = float(text)
    if not 0 < seconds < 1e10:
        raise ValueError(f"'{text}' is not a positive time, such as 5400 or 01:30:00.")
    return seconds


def format_duration(seconds: float) -> str:
    """Return HH:MM:SS, rounded up."""
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest:02}"
