"""The scripts in examples/, and the Python of the manual, run as a user would run them."""

import re
from pathlib import Path

import numpy as np
import pytest

from hpcsolver.job.changes import changes
from hpcsolver.job.reading import parse_job, read_job

ROOT = Path(__file__).parents[1]
RADIUS, LENGTH, VISCOSITY, TIME = 0.001, 0.004, 2000, 0.1


def wall_stress(epsilon, velocity):
    """Invert U = R τ / (4 μ) (1 + 4/3 ε (λ τ / μ)²), which holds for linear PTT in a pipe."""
    cubic = [4 / 3 * epsilon * (TIME / VISCOSITY) ** 2, 0, 1, -4 * VISCOSITY * velocity / RADIUS]
    return np.roots(cubic).real.max()


def test_the_parameter_study_gives_the_closed_form(python, tmp_path):
    done = python(ROOT / "examples/parameter_study.py", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = np.genfromtxt(tmp_path / "study/pressures.csv", delimiter=",", names=True)
    assert len(rows) == 9
    exact = [2 * LENGTH / RADIUS * wall_stress(row["epsilon"], row["U"]) for row in rows]
    assert rows["pressure"] == pytest.approx(exact, rel=1e-4)


def test_the_fit_finds_the_fluid_whose_closed_form_gave_the_data(python, tmp_path):
    done = python(ROOT / "examples/fit_to_pressures.py", cwd=tmp_path, timeout=250)
    assert done.returncode == 0, done.stderr
    found = re.search(r"viscosity = (\S+) Pa s, relaxation_time = (\S+) s\n\Z", done.stdout)
    assert list(map(float, found.groups())) == pytest.approx([VISCOSITY, TIME], rel=5e-4)


def test_the_manuals_dictionary_gives_the_papers_drag(python, tmp_path):
    page = (ROOT / "docs/guide/python.md").read_text(encoding="utf-8")
    done = python("-c", re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = np.genfromtxt(tmp_path / "cylinder/monitors.csv", delimiter=",", names=True)
    assert rows["K"] == pytest.approx([130.3626, 126.6252], abs=0.005)  # Knechtges et al., M5


def test_the_readmes_job_is_the_shipped_one_in_short():
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    short = parse_job(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    full = read_job(ROOT / "jobs/ldpe/job.toml")
    respelt = ("mesh.file", "boundary.inlet.flow_rate", "monitor.pressure.")
    assert [str(c) for c in changes(full, short) if not c.key.startswith(respelt)] == []
    rates = [job.boundary["inlet"].flow_rate(job.values()) for job in (short, full)]
    assert rates[0] == pytest.approx(rates[1], rel=1e-12, abs=0)
