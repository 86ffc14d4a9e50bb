"""docs/guide/tutorial.md, followed to the letter: its files are saved, and its commands are run."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from measured import giesekus_viscosity

PAGE = (Path(__file__).parents[2] / "docs/guide/tutorial.md").read_text(encoding="utf-8")
BLOCK = re.compile(r"(?:Save this as `(\S+)`:\s+)?```(\w+)\n(.*?)```", re.DOTALL)


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_tutorial_works_as_written(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for name, language, text in BLOCK.findall(PAGE):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
            continue
        assert language == "sh"
        done = subprocess.run(
            ["timeout", "200", "sh", "-ec", text],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"

    rows = table(tmp_path / "slit" / "monitors.csv")
    assert [float(row["U"]) for row in rows] == [0.002, 0.005, 0.01, 0.02]
    assert 1 < float(rows[2]["pressure"]) / float(rows[0]["pressure"]) < 5
    # The throat is 0.6 of the slit's height, and its profile between a plug and a parabola.
    assert all(1 < 0.6 * float(row["throat_velocity"]) / float(row["U"]) < 1.51 for row in rows)
    assert "throat_velocity" in (tmp_path / "slit" / "report.html").read_text(encoding="utf-8")
    assert "T_xx" in table(tmp_path / "centre.csv")[0]
    assert {row["verdict"] for row in table(tmp_path / "study" / "convergence.csv")} == {
        "converged"
    }

    # The made-up measurements are of these modes, with α = 0.2 and 1% of noise.
    spectrum = np.array([[0.0038946, 0.05139, 0.50349, 4.5911], [280.43, 810.42, 1678.6, 1381.0]])
    rates = np.linspace(0, 5, 2001)[1:]
    stresses = rates * giesekus_viscosity(rates, 0.2, *spectrum)
    apparent = 4 * np.cumsum(rates * stresses**2 * np.gradient(stresses)) / stresses**3
    (die,) = table(tmp_path / "die" / "monitors.csv")
    assert float(die["wall_stress"]) == pytest.approx(np.interp(3, apparent, stresses), rel=0.03)
    stated = re.search(r"a pressure of about (\S+) MPa", PAGE)[1]
    assert float(die["pressure"]) == pytest.approx(1e6 * float(stated), rel=0.03)
    (strand,) = table(tmp_path / "extrudate" / "monitors.csv")
    stated = re.search(r"the strand is about (\S+) times", PAGE)[1]
    assert 1.13 < float(strand["swell"]) == pytest.approx(float(stated), rel=0.02)
