"""[stability]: eigenvalues against closed forms and publications, and what is done with them."""

import sys
from dataclasses import replace

import meshing
import numpy as np
import pytest
from disturbed import BETWEEN_WALLS, channel, eigenvalues, elastic_waves
from small_jobs import WALL, duct, fluid, mode, point, solve

import hpcsolver
from hpcsolver.analyses.stability import examined
from hpcsolver.analyses.stability import verdicts as stability
from hpcsolver.linearised.arnoldi import Pencil
from hpcsolver.runtime.installation import shipped, start_slepc

TAYLOR = shipped("jobs") / "taylor-vortices/job.toml"
SLOW = {"fluid": fluid(density=1, solvent_viscosity=0.01, body_force=[0.02, 0])}


def verdicts(result):
    return [record["verdict"] for record in result.summary["stability"]]


@pytest.mark.parametrize("preset", ["auto", "direct", "multigrid"])
def test_a_channels_profile_decays_as_its_sine_waves_do(tmp_path, preset):
    result = solve(
        tmp_path, channel(2, 16), **SLOW, boundary=BETWEEN_WALLS, solver={"preset": preset},
        stability={"count": 2},
    )  # fmt: skip
    assert eigenvalues(result) == pytest.approx(-0.01 * (np.pi / 2 * np.r_[1, 2]) ** 2, rel=1e-4)
    assert (result.directory / "eigenvalues.csv").read_text().startswith("growth_rate,frequency,")
    assert verdicts(result) == ["stable"] and result.summary["onset"] is None
    assert result.field("mode1_u_x") == pytest.approx(
        np.cos(np.pi / 2 * result.points[:, 1]), abs=1e-3
    )


def test_an_oscillating_mode_is_found_within_the_stated_frequencies(tmp_path):
    job, exact = elastic_waves([0.8, 1.3])
    assert eigenvalues(solve(tmp_path, channel(), **job)) == pytest.approx([exact], rel=1e-4)
    found = eigenvalues(solve(tmp_path, channel(), **elastic_waves([2, 2.5])[0]))
    assert 2 <= found[0].imag <= 2.5


def test_heat_leaves_a_cube_at_the_rate_of_its_lowest_mode(tmp_path):
    walls = meshing.box(4, 1, 1).named(**dict.fromkeys(["top", "bottom", "back", "front"], "sides"))
    cold = WALL | {"temperature": 300}
    result = solve(
        tmp_path, walls, fluid=fluid(density=2, solvent_viscosity=50),
        heat={"conductivity": 0.3, "specific_heat": 5},
        boundary={"left": cold, "right": cold, "sides": WALL}, stability={"count": 1},
    )  # fmt: skip
    assert eigenvalues(result) == pytest.approx([-0.03 * np.pi**2], rel=1e-3)
    assert result.field("mode1_temperature").max() == pytest.approx(1)


def test_a_creeping_newtonian_flow_has_no_modes(tmp_path):
    result = solve(tmp_path, channel(), fluid=fluid(), boundary=duct(), stability={})
    assert verdicts(result) == ["stable"] and not len(eigenvalues(result))
    assert "symmetric about 'bottom'" in result.summary["warnings"][-1]


@pytest.mark.parametrize("cells", [2, 4, 8])
def test_the_smear_of_a_stable_elastic_channel_is_called_false(tmp_path, cells):
    result = solve(
        tmp_path, channel(cells, cells), fluid=fluid(mode()), boundary=duct(bottom=WALL),
        stability={"count": 2},
    )  # fmt: skip
    assert verdicts(result) == ["stable"] and (eigenvalues(result).real < 0).all()
    assert list(result.eigenvalues["genuine"]) == [-1, -1]


@pytest.fixture(scope="module")
def taylor(tmp_path_factory):
    return hpcsolver.run(
        TAYLOR, tmp_path_factory.mktemp("taylor"), overrides={"sweep.Re": [60, 70]}
    )


def test_taylor_vortices_set_in_where_they_should_and_are_followed(taylor, tmp_path):
    assert taylor.summary["onset"] == {"value": pytest.approx(68.18627, rel=1e-4), "frequency": 0}
    assert verdicts(taylor) == ["stable", "stable"] and taylor.summary["stability"][1]["followed"]
    # Newton's method reaches the vortices too, from a guess that has them.
    guess = ["-0.06 * sin(k * x) * sin(2 * pi * y)", "0.06 * cos(k * x) * sin(pi * y)^2"]
    guess.append("(4 / y - y) / 3 - 0.1 * cos(k * x) * sin(pi * y)")
    changes = {"sweep.Re": [70], "stability": None, "initial.velocity": guess}
    torque = hpcsolver.run(TAYLOR, tmp_path, overrides=changes).monitors["torque"][0]
    assert torque > 1.01 and taylor.monitors["torque"] == pytest.approx([1, torque], rel=1e-6)


def test_the_report_draws_the_spectrum_and_the_modes(taylor, cli):
    assert cli("report", taylor.directory).returncode == 0
    page = (taylor.directory / "report.html").read_text()
    assert all(text in page for text in ("Re = 68.18", 'alt="Spectrum"', 'alt="Mode 2 (true)'))
    assert 'Name="mode2_u_z_imag"' in (taylor.directory / "fields.xdmf").read_text()


def test_a_stopped_search_is_resumed_to_the_same_onset(taylor, tmp_path, monkeypatch):
    changes, honest = {"sweep.Re": [60, 70]}, Pencil.times_mass

    def stopping(pencil, vector):
        if pencil.equations.regime.values["Re"] == 70 and pencil.solves > 20:
            raise hpcsolver.Stopped("a signal")
        return honest(pencil, vector)

    with monkeypatch.context() as patch, pytest.raises(hpcsolver.Stopped):
        patch.setattr(Pencil, "times_mass", stopping)
        hpcsolver.run(TAYLOR, tmp_path, overrides=changes)
    assert set(hpcsolver.open_result(tmp_path).eigenvalues["Re"]) == {60}
    resumed = hpcsolver.run(TAYLOR, tmp_path, overrides=changes, resume=True)
    assert resumed.summary["onset"] == pytest.approx(taylor.summary["onset"], rel=1e-6)
    assert eigenvalues(resumed) == pytest.approx(eigenvalues(taylor), rel=1e-5)


def test_a_run_without_a_sweep_keeps_its_flow_when_stopped_in_the_search(tmp_path, monkeypatch):
    job = SLOW | {"boundary": BETWEEN_WALLS, "stability": {"count": 1}}
    job["mesh"] = {"file": str(channel(2).write(tmp_path / "channel.msh"))}

    def stop(*_):
        raise hpcsolver.Stopped("a signal")

    with monkeypatch.context() as patch, pytest.raises(hpcsolver.Stopped):
        patch.setattr(Pencil, "times_mass", stop)
        hpcsolver.run(job, tmp_path / "out")
    result = hpcsolver.run(job, tmp_path / "out", resume=True)
    assert eigenvalues(result) == pytest.approx([-0.01 * np.pi**2 / 4], rel=1e-3)
    assert result.summary["steps"][-1]["newton_iterations"] <= 1


UNSTABLE = {"parameters.k": np.pi, "sweep.Re": [100], "stability": {"count": 1}}


def test_a_transient_run_from_a_mode_grows_at_its_rate(tmp_path):
    steady = hpcsolver.run(TAYLOR, tmp_path / "steady", overrides=UNSTABLE)
    assert eigenvalues(steady) == pytest.approx([0.1276393], rel=1e-4)
    changes = {
        "parameters": {"k": np.pi, "Re": 100},
        "sweep": None,
        "stability": None,
        "time": {"step": 1, "end": 4},
        "initial": {"from": str(steady.directory), "mode": 1},
        "monitor": {"v": point("u_y", 0, 1.5)},
    }
    grown = hpcsolver.run(TAYLOR, tmp_path / "transient", overrides=changes).monitors
    assert np.diff(np.log(abs(grown["v"]))) == pytest.approx(0.1276393, rel=0.01)
    start = 1e-3 * steady.sample([0, 1.5])["mode1_u_y"]
    assert grown["v"][0] == pytest.approx(start * np.exp(0.1276393), rel=0.01)
    with pytest.raises(hpcsolver.InputError, match="no mode 2"):
        hpcsolver.run(TAYLOR, tmp_path / "other", overrides=changes | {"initial.mode": 2})


@pytest.mark.parametrize(
    ("finer_mesh", "verdict", "genuine"), [("doubtful", "unstable", 1), ("never", "undecided", 0)]
)
def test_a_rough_mode_that_grows_is_left_to_a_finer_mesh(tmp_path, finer_mesh, verdict, genuine):
    coarse = {"mesh.order": 2, "mesh.parameters.along": 3, "mesh.parameters.across": 3}
    changes = UNSTABLE | coarse | {"stability.finer_mesh": finer_mesh}
    result = hpcsolver.run(TAYLOR, tmp_path, overrides=changes)
    assert verdicts(result) == [verdict] and list(result.eigenvalues["genuine"]) == [genuine]


def test_a_growing_mode_that_a_finer_mesh_lacks_is_false(tmp_path, monkeypatch):
    honest = examined.judged

    def crossed(*arguments):  # as if the mesh had smeared the spectrum across the axis
        found = honest(*arguments)
        grown = replace(found, value=0.1 + 1j * found.value.imag, grows=True, kind="undecided")
        seen.append(found)
        return grown if len(seen) == 1 else found

    seen = []
    monkeypatch.setattr(examined, "judged", crossed)
    result = solve(
        tmp_path, channel(4, 4), fluid=fluid(mode()), boundary=duct(bottom=WALL), stability={}
    )
    assert verdicts(result) == ["stable"] and (eigenvalues(result).real < 0).all()
    first = (result.directory / "spectrum.csv").read_text().splitlines()[1].split(",")
    assert (first[0], first[2]) == ("0.1", "-1.0")


def test_a_sweep_that_starts_unstable_has_no_onset_and_says_so(tmp_path):
    result = hpcsolver.run(TAYLOR, tmp_path, overrides=UNSTABLE | {"stability.onset": True})
    assert result.summary["onset"] is None and "no stable flow" in result.summary["warnings"][-1]


def test_an_eigensolver_that_does_not_converge_is_never_stable(tmp_path):
    with pytest.raises(hpcsolver.ConvergenceError, match="undecided"):
        solve(
            tmp_path, channel(8, 8), fluid=fluid(mode(), body_force=[2, 0]),
            boundary=BETWEEN_WALLS, stability={"max_solves": 1},
        )  # fmt: skip
    result = hpcsolver.open_result(tmp_path / "run0")
    assert result.status == "failed" and verdicts(result) == ["undecided"]
    assert np.isnan(result.eigenvalues["growth_rate"][0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["sweep=none", "parameters.Re=50", "time={step=1, end=2}"], "Remove [time]"),
        (["sweep=none", "parameters.Re=50"], "Add a [sweep]"),
        (["stability.frequency=[5, 0]"], "lowest and then the highest"),
        (["stability.near=[1.5]"], "growth rate and then its angular frequency"),
        (["stability.near=[0, -1.5]"], "which is not negative"),
        (["stability.count=0"], "stability.count"),
        (["initial.mode=1"], "Name a run with [stability]"),
    ],
)
def test_bad_input_is_refused_before_any_solve(cli, tmp_path, changes, message):
    done = cli("run", TAYLOR, "--output", tmp_path / "out", *(f"--set={c}" for c in changes))
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "out").exists()


def test_without_slepc_only_stability_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    start_slepc.cache_clear()
    done = cli("run", TAYLOR, "--output", tmp_path / "out")
    assert done.returncode == 2 and "python3-slepc4py-real" in done.stderr
    changes = ["--set=stability=none", "--set=sensitivity.parameters=Re", "--set=sweep.Re=[10]"]
    assert cli("run", TAYLOR, "--output", tmp_path / "out", *changes).returncode == 0


def test_a_doubtful_mode_that_grows_faster_neither_hides_the_true_one_nor_goes_unsaid(
    tmp_path, monkeypatch
):
    honest = stability.examined

    def with_a_rival(*arguments):
        found = honest(*arguments)
        rivals = [replace(m, value=2 * m.value, kind="undecided") for m in found.growing]
        return replace(found, modes=rivals + found.modes)

    monkeypatch.setattr(stability, "examined", with_a_rival)
    changes = {"sweep.Re": [60, 80], "stability": {"count": 1, "onset": True}}
    result = hpcsolver.run(TAYLOR, tmp_path, overrides=changes)
    assert verdicts(result) == ["stable", "unstable"] and result.eigenvalues["genuine"][-1] == 1
    assert "The onset may be earlier" in result.summary["warnings"][-1]
