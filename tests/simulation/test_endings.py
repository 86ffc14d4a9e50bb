"""What may change or break round a run, and the one message with which it then ends."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from adapting import LAYER, stress_in_layer
from small_jobs import duct, fluid, force
from stored import contents

import hpcsolver
from hpcsolver.mesh.making.scratch import scratch_folder
from hpcsolver.mesh.remeshing import remesh

SHEAR = Path(__file__).parents[1] / "format-1" / "transient.toml"
CHANNEL = {
    "parameters": {"a": 1, "b": 1},
    "mesh": {"builtin": "rectangle", "parameters": {"along": 2, "across": 2}},
    "fluid": fluid(solvent_viscosity="a * b"),
    "boundary": duct({"type": "inflow", "mean_velocity": "U"}),
    "monitor": {"drag": force("top")},
    "sweep": {"U": [1]},
}
FURTHER = {"sweep.U": [1, 2]}


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters.a": 0.5, "parameters.b": 2},
        {"parameters.a": 0.5, "fluid.solvent_viscosity": "2 * a"},
        {"fluid.solvent_viscosity": "a^2"},
        {"parameters.b": "a"},
        {"boundary.left.mean_velocity": "U * a"},
    ],
)
def test_a_differentiated_parameter_must_keep_its_meaning(tmp_path, changes):
    job = CHANNEL | {"sensitivity": {"parameters": "a"}}
    hpcsolver.run(job, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(hpcsolver.InputError, match=r"cannot resume.* a = "):
        hpcsolver.run(job, tmp_path, overrides=changes | FURTHER, resume=True)
    assert contents(tmp_path) == before
    harmless = {"parameters.a": "b", "fluid.solvent_viscosity": "a*1"}
    result = hpcsolver.run(job, tmp_path, overrides=harmless | FURTHER, resume=True)
    assert result.sensitivities["ddrag/da"] == pytest.approx(result.monitors["drag"], rel=1e-5)


@pytest.mark.parametrize("in_time", [False, True])
def test_a_resume_does_not_need_the_run_that_it_started_from(tmp_path, in_time):
    drag = hpcsolver.run(CHANNEL, tmp_path / "first").monitors["drag"][0]
    job, further = CHANNEL | {"initial": {"from": str(tmp_path / "first")}}, FURTHER
    if in_time:
        job |= {"boundary": duct({"type": "inflow", "mean_velocity": "t"}), "sweep": {}}
        job, further = job | {"time": {"step": 1, "end": 1}}, {"time.end": 2}
    hpcsolver.run(job, tmp_path / "out")
    shutil.rmtree(tmp_path / "first")
    result = hpcsolver.run(job, tmp_path / "out", overrides=further, resume=True)
    assert result.monitors["drag"] == pytest.approx([drag, 2 * drag], rel=1e-6)
    with pytest.raises(hpcsolver.InputError, match=r"initial\.from"):
        hpcsolver.run(job, tmp_path / "new", resume=True)


@pytest.mark.parametrize("frame", [0, 1, 2])
def test_a_missing_frame_is_named_and_nothing_is_changed(tmp_path, cli, frame):
    assert len(hpcsolver.run(SHEAR, tmp_path, overrides={"time.end": 0.4}).values) == 3
    with h5py.File(tmp_path / "fields.h5", "r+") as file:
        del file[f"frames/{frame}"]
    before = contents(tmp_path)
    resume = "run", SHEAR, "-o", tmp_path, "--resume", "--set", "time.end=0.4"
    for command in (resume, ("sample", tmp_path, "--point", "0.1,0.1"), ("report", tmp_path)):
        done = cli(*command)
        assert done.returncode == 2 and f"frame {frame} is missing" in done.stderr
        assert len(done.stderr.splitlines()) == 1
    assert contents(tmp_path) == before
    (tmp_path / "fields.h5").unlink()  # as the message advises
    assert cli(*resume).returncode == cli(*resume).returncode == 0


def test_a_huge_restart_is_refused_and_a_large_one_is_harmless(tmp_path, cli):
    done = cli("run", SHEAR, "-o", tmp_path / "out", "--set", "solver.restart=1e9")
    assert done.returncode == 2 and "solver.restart" in done.stderr
    assert len(done.stderr.splitlines()) == 1
    for preset in ("auto", "asm-ilut"):
        large = {"preset": preset, "restart": 1e6}
        large |= dict.fromkeys(["fill", "subdomains", "max_linear_iterations"], 1e9)
        result = hpcsolver.run(CHANNEL | {"solver": large}, tmp_path / preset)
        length = np.ptp(result.points[:, 0])
        assert result.monitors["drag"] == pytest.approx(3 * length, rel=1e-6)


@contextmanager
def no_file_above(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("cause", ["disk", "SIGINT", "SIGTERM"])
def test_a_run_that_cannot_finish_a_new_mesh_ends_and_resumes(tmp_path, monkeypatch, cause):
    @contextmanager
    def on_a_full_disk(failure):
        with no_file_above(100), scratch_folder(failure) as folder:
            yield folder

    def signalled(command, **_):
        raise subprocess.CalledProcessError(-signal.Signals[cause], command, stderr=b"")

    job, out = LAYER | {"adapt": {"monitor": "stress", "tolerance": 0.03}}, tmp_path / "out"
    ending = hpcsolver.InputError if cause == "disk" else hpcsolver.Stopped
    with monkeypatch.context() as patch:
        if cause == "disk":
            patch.setattr(remesh, "scratch_folder", on_a_full_disk)
        else:
            patch.setattr(
                remesh, "subprocess", type("Gmsh", (), {**vars(subprocess), "run": signalled})
            )
        with pytest.raises(ending, match=f"{cause}.*--resume goes on"):
            hpcsolver.run(job, out)
    assert hpcsolver.open_result(out).status == "stopped"
    if cause == "disk":
        stress = hpcsolver.run(job, out, resume=True).monitors["stress"]
        assert stress == pytest.approx(stress_in_layer(10), rel=0.03)


def test_a_full_disk_under_gmsh_is_not_blamed_on_the_script(tmp_path):
    with no_file_above(200), pytest.raises(hpcsolver.InputError, match="disk may be full"):
        hpcsolver.run(CHANNEL, tmp_path)


def test_ctrl_c_while_gmsh_runs(tmp_path):
    begun = tmp_path / "begun"
    (script := tmp_path / "slow.geo").write_text(f'Printf("now") > "{begun}";\nSleep 100;\n')
    command = [sys.executable, "-m", "hpcsolver", "run", SHEAR, "-o", tmp_path / "out"]
    with subprocess.Popen(
        [*command, "--set", f"mesh.file={script}"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        while not begun.exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, said) == (
        75,
        "Stopped early by SIGINT while Gmsh was making a mesh.\n",
    )
