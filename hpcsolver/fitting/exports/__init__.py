"""From a file, as a rheometer or a spreadsheet saved it, to curves. Start at `reading.py`."""
