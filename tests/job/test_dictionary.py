"""hpcsolver.run takes the tables of a job file as a dictionary."""

import copy
from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import PERIODIC, WALL, fluid, mode, point

import hpcsolver


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Oldroyd-B with μP = 0.5 at a shear rate of 1, in which T_xx = 2 μP λ = λ."""
    monkeypatch.chdir(tmp_path)
    Path("meshes").mkdir()
    meshing.rectangle(3, 2).write(tmp_path / "meshes/gap.msh")
    return {
        "mesh": {"file": "meshes/gap.msh"},
        "fluid": fluid(mode(relaxation_time="time")),
        "boundary": PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": [1, 0]}},
        "sweep": {"time": [0.5, 1]},
        "monitor": {"normal": point("T_xx", 0.3, 0.7)},
    }


def test_paths_are_relative_to_the_current_directory(job, tmp_path):
    untouched = copy.deepcopy(job)
    assert hpcsolver.run(job).monitors["normal"] == pytest.approx([0.5, 1], rel=1e-6)
    assert (tmp_path / "job-output/monitors.csv").is_file()
    assert job == untouched

    # In far less than a relaxation time, the stress stays what the earlier run left.
    later = job | {"sweep": None, "parameters": {"time": 1}, "initial": {"from": "job-output"}}
    result = hpcsolver.run(later | {"time": {"step": 0.01, "end": 0.01}}, output="later")
    assert result.monitors["normal"] == pytest.approx([1], rel=1e-6)


def test_the_stored_job_runs_from_another_directory(job, tmp_path, monkeypatch):
    hpcsolver.run(job, "first")
    monkeypatch.chdir("meshes")
    again = hpcsolver.run(tmp_path / "first/job.toml", "again")
    assert again.monitors["normal"] == pytest.approx([0.5, 1], rel=1e-6)
    with pytest.raises(hpcsolver.InputError, match=r"gap\.msh"):
        hpcsolver.run(job, "lost")


def test_values_may_be_those_of_numpy_and_pathlib_and_a_run_resumes(job):
    job["mesh"] = {"file": Path("meshes/gap.msh"), "refine": np.int64(0)}
    job["boundary"]["top"]["velocity"] = (np.float64(1), 0)
    job["sweep"] = {"time": np.array([0.5])}
    hpcsolver.run(job, "out")
    longer = hpcsolver.run(job, "out", overrides={"sweep.time": np.arange(1, 4) / 2}, resume=True)
    assert longer.monitors["normal"] == pytest.approx([0.5, 1, 1.5], rel=1e-6)


def test_a_misspelt_key_is_named(job):
    job["fluid"]["densty"] = job["fluid"].pop("density")
    with pytest.raises(hpcsolver.InputError, match=r"the job: fluid.*densty.*density"):
        hpcsolver.run(job)


def test_on_two_ranks(job, python):
    done = python("-c", f"import hpcsolver; hpcsolver.run({job!r}, 'out')", ranks=2)
    assert done.returncode == 0, done.stderr
    result = hpcsolver.open_result("out")
    assert result.summary["ranks"] == 2
    assert result.monitors["normal"] == pytest.approx([0.5, 1], rel=1e-6)
