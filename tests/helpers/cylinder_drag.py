"""The paper's cylinder as the tests of batch jobs and installations use it."""

import csv

# Knechtges, Behr and Elgeti (2014), the M5 column of the drag table. M1 is within 0.03 of it.
PUBLISHED = {0.1: 130.3626, 0.2: 126.6252}
TINY = ["--set", "mesh.parameters={edges=12, layers=4, upstream=3, downstream=4}"]
QUICK = ["--set", "solver={}", "--set", "sweep.Wi=[0.1]"]  # the default solver, and one value
LONG_SWEEP = [round(0.1 + step / 2000, 4) for step in range(400)]


def drags(directory):
    """Return the rows of a run's monitors.csv, as pairs of Wi and drag."""
    with (directory / "monitors.csv").open() as file:
        return [(float(row["Wi"]), float(row["K"])) for row in csv.DictReader(file)]
