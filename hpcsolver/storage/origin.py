"""What the output directory knows of the job that fills it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

Samples = list[list[float]]  # for each mode, some values of its model's functions


@dataclass(frozen=True)
class Origin:
    """The job as text, and the means to tell whether it continues a stored one."""

    label: str  # what messages call it
    inputs: list[Path]  # its own file and its mesh's, which a run must leave alone
    tables: list[str]  # the CSV files that its analyses write
    text: str
    parameter: str | None  # the first column of monitors.csv, before those of the monitors
    columns: list[str]
    values_rise: bool
    models: Samples
    # Given a stored job's text: the keys of the mesh that differ from it.
    mesh_changes: Callable[[str], list[str]]
    # Given its text, its models, its number of rows and its last row: raises InputError if not.
    check_continues: Callable[[str, Samples, int, list[float]], None]
