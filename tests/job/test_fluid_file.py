"""`[fluid] from`, and the warning of a run that leaves the range of a fitted fluid's data."""

import shutil
from pathlib import Path

import meshing
import pytest
import tomli_w
from small_jobs import PERIODIC, WALL, point

import hpcsolver
from hpcsolver.job.reading import build_job, read_job
from hpcsolver.job.writing import job_tables

MODE = {"model": "oldroyd-b", "viscosity": 3, "relaxation_time": 0.01}
SHIFT = {"model": "arrhenius", "activation_energy": 5e4, "reference_temperature": 450}
FITTED = {"rates": [0.5, 4], "temperatures": [440, 460]}
FLUID = {"solvent_viscosity": 1, "mode": [MODE], "temperature": 450, "shift": SHIFT}
HEAT = {"conductivity": 1, "specific_heat": 1}


def write(name, tables):
    Path(name).write_text(tomli_w.dumps(tables))
    return name


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Shear at the rate U, in which T_xy is 3 U at the reference temperature."""
    monkeypatch.chdir(tmp_path)
    meshing.rectangle(3, 2).write(tmp_path / "gap.msh")
    write("fluid.toml", {"fluid": FLUID | {"fitted": FITTED}})
    return {
        "mesh": {"file": "gap.msh"},
        "fluid": {"from": "fluid.toml", "density": 2},
        "boundary": PERIODIC | {"bottom": WALL, "top": WALL | {"velocity": ["U", 0]}},
        "sweep": {"U": [1]},
        "monitor": {"stress": point("T_xy", 0.3, 0.7)},
    }


def fluid(job, *overrides, **own):
    return job_tables(build_job(job | {"fluid": job["fluid"] | own}, None, overrides))["fluid"]


def test_keys_of_the_job_win_and_set_wins_over_both(job):
    assert fluid(job) == FLUID | {"fitted": FITTED | {"newtonian_below": False}} | {
        "density": 2,
        "advection": True,
    }
    assert fluid(job, **{"Solvent-Viscosity": 5})["solvent_viscosity"] == 5
    assert fluid(job, shift={"activation_energy": 1})["shift"] == SHIFT | {"activation_energy": 1}
    wlf = {"model": "wlf", "c1": 1, "c2": 90, "reference_temperature": 450}
    assert fluid(job, shift=wlf)["shift"] == wlf
    assert fluid(job, "fluid.mode.0.viscosity=7")["mode"] == [MODE | {"viscosity": 7}]
    assert "fitted" not in fluid(job, mode=[MODE])
    law = {"model": "power-law", "consistency": 1, "index": 0.5}
    assert fluid(job, solvent=law)["solvent_viscosity"] == 0


def test_setting_the_file_replaces_the_fluid_of_a_job(job):
    job["fluid"] = {"density": 2, "solvent_viscosity": 9, "mode": [MODE, MODE]}
    changed = fluid(job, "fluid.mode.0.viscosity=7", "fluid.from=fluid.toml")
    assert (changed["solvent_viscosity"], changed["mode"]) == (1, [MODE | {"viscosity": 7}])


def test_with_heat_the_temperature_of_the_file_gives_way(job):
    job["boundary"]["bottom"] = WALL | {"temperature": 455}
    assert "temperature" not in fluid(job | {"heat": HEAT})
    assert "temperature" not in fluid(job, "heat.conductivity=1", "heat.specific_heat=1")


def test_the_path_is_relative_to_the_job_file(job, monkeypatch):
    path = Path(write("job.toml", job)).absolute()
    monkeypatch.chdir("/")  # as in a batch script
    assert read_job(path).fluid.fitted.rates == (0.5, 4)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[fluid]\nsolvent_viscosty = 1", "Did you mean 'solvent_viscosity'"),
        ("[fluid]\n[mesh]", "the table .fluid. alone"),
        ("[fluid]\nfrom = 'other.toml'", "no `from` of its own"),
        ("[fluid]\nx = 1,5", "line 2"),
        (None, "no such file"),
    ],
)
def test_a_fault_names_the_fluids_file(job, text, words):
    if text:
        Path("other.toml").write_text(text)
    with pytest.raises(hpcsolver.InputError, match=f"fluid.from: .*other.toml: .*{words}"):
        fluid(job, "fluid.from=other.toml")


def test_a_run_holds_its_fluid_resumes_and_warns_beyond_the_data(job):
    assert hpcsolver.run(job, "out").summary["warnings"] == []
    job["sweep"] = {"U": [1, 10, 20, 25, 0.1]}
    result = hpcsolver.run(job, "out", resume=True)
    assert result.monitors["stress"] == pytest.approx([3, 30, 60, 75, 0.3], rel=1e-6)
    (warning,) = result.summary["warnings"]
    assert "at U = 20, but the fluid was fitted to rates from 0.5 to 4" in warning

    write("fluid.toml", {"fluid": FLUID | {"solvent_viscosity": 2}})
    with pytest.raises(hpcsolver.InputError, match=r"solvent_viscosity was 1\.0"):
        hpcsolver.run(job, "out", resume=True)
    Path("fluid.toml").unlink()
    stored = shutil.copy("out/job.toml", "stored.toml")
    assert hpcsolver.run(stored, "out", resume=True).status == "converged"


def test_the_range_moves_with_the_temperature(job):
    # At 500 K the shift factor is 0.263, so the data cover the rates from 1.9 to 15.2.
    job["sweep"] = {"U": [20, 0.5]}
    hot, slow = hpcsolver.run(job, overrides=["fluid.temperature=500"]).summary["warnings"]
    assert "fitted at 440 to 460 K, but runs at 500 K" in hot
    assert "at U = 0.5, but the fluid was fitted to rates from 1.9 to 15.2" in slow
