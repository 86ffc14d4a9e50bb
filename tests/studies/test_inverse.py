"""[inverse]: the die for a wanted extrudate. The file that is written is solved forwards."""

import numpy as np
import pytest
from drawings import LAND, OPEN_AIR, TUBE, drawn, rod
from small_jobs import OUTFLOW, SYMMETRY, WALL, fluid, mode

import hpcsolver
from hpcsolver.analyses.inverse.dies import InverseDie
from hpcsolver.cli.main import main
from hpcsolver.mesh.shaping.land import Land
from hpcsolver.runtime.installation import shipped

END = {"boundary": "end", "expression": "y"}


def written(folder):
    """Return the pieces of die.csv, each from upstream."""
    rows = np.loadtxt(folder / "out/die.csv", delimiter=",", skiprows=1)
    pieces = [rows[rows[:, 2] == piece, :2] for piece in np.unique(rows[:, 2])]
    return sorted((piece[np.argsort(piece[:, 0])] for piece in pieces), key=lambda p: p[0, 1])


def forwards(folder, job):
    """Solve the written wall on cells of their own."""
    corners = [(-4, 0), (0, 0), *written(folder)[0][::-2]]
    count = len(corners)
    lines = [f"Point({k}) = {{{x}, {y}, 0, 0.2}};" for k, (x, y) in enumerate(corners, 1)]
    lines += [f"Line({k}) = {{{k}, {k % count + 1}}};" for k in range(1, count + 1)]
    names = {"axis": 1, "outlet": 2, "wall": f"3:{count - 1}", "inlet": count}
    lines += [f'Physical Curve("{name}") = {{{curves}}};' for name, curves in names.items()]
    lines += [f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}}; Physical Surface(9) = 1;"]
    mesh = job["mesh"] | drawn(folder, "\n".join([*lines, ""]))
    return hpcsolver.run(job | {"mesh": mesh}, folder / "forwards", overrides=["inverse=none"])


@pytest.mark.parametrize(("is_round", "swell"), [(False, 1.1863), (True, 1.1265)])
def test_a_newtonian_die_is_smaller_by_the_swell(tmp_path, is_round, swell):
    result = hpcsolver.run(rod(tmp_path, axisymmetric=is_round), tmp_path / "out")
    assert result.monitors["size"] == pytest.approx(1, abs=1.5e-4)
    (wall,) = written(tmp_path)
    land = wall[wall[:, 0] > -1.7, 1]
    assert land == pytest.approx(1 / swell, rel=5e-3) and np.ptp(land) < 1e-12
    assert result.monitors["die"] == pytest.approx(land[0]) and wall[0, 1] == 1


def test_an_elastic_melt_with_heat_and_slip(tmp_path):
    job = rod(tmp_path, axisymmetric=True)
    shift = {"model": "arrhenius", "activation_energy": 5e4, "reference_temperature": 400}
    job["fluid"] = fluid(mode("giesekus", 0.8, 0.5, alpha=0.2), density=0.01, shift=shift)
    job["heat"] = {"conductivity": 0.2, "specific_heat": 100}
    job["boundary"]["inlet"] = job["boundary"]["inlet"] | {"temperature": 400}
    job["boundary"]["wall"] = WALL | {"temperature": 390, "slip": {"coefficient": 0.02}}
    assert hpcsolver.run(job, tmp_path / "out").monitors["die"] < 0.95
    assert forwards(tmp_path, job).monitors["size"] == pytest.approx(1, rel=2e-3)


def test_a_tube_has_both_its_radii(tmp_path):
    job = rod(tmp_path, TUBE, axisymmetric=True)
    job["boundary"] = OPEN_AIR | {"inlet": job["boundary"]["inlet"], "wall": WALL}
    job["monitor"]["bore"] = END | {"type": "minimum"}
    found = hpcsolver.run(job, tmp_path / "out").monitors
    assert [*found["bore"], *found["size"]] == pytest.approx([1, 2], abs=2e-4)
    mandrel, bush = written(tmp_path)
    assert bush[-1, 1] - mandrel[-1, 1] == pytest.approx(1 / 1.12, rel=0.06)


@pytest.mark.parametrize("speed", [1, 1.3])
def test_a_take_up_must_suit_the_flow_rate(tmp_path, speed):
    job = rod(tmp_path)
    job["boundary"]["end"] = OUTFLOW | {"normal_velocity": speed}
    if speed == 1:
        assert hpcsolver.run(job, tmp_path / "out").monitors["size"] == pytest.approx(1, rel=1e-3)
        return
    with pytest.raises(hpcsolver.ConvergenceError, match=r"0\.769\d times the wanted area"):
        hpcsolver.run(job, tmp_path / "out")
    assert not (tmp_path / "out/die.csv").exists()


def test_a_round_rod_in_3d_is_written_as_a_closed_surface(tmp_path):
    job = rod(tmp_path)
    shape = {"disc": 1, "land": 4, "extrudate": 3, "around": 1, "across": 2, "along": 5, "lip": 0.1}
    job["mesh"] = {"file": str(shipped("meshes") / "profile.geo"), "parameters": shape}
    del job["boundary"]["axis"]
    job["boundary"] |= {"mirror_y": SYMMETRY, "mirror_z": SYMMETRY}
    job["monitor"]["die"]["expression"] = "sqrt(y^2 + z^2)"
    result = hpcsolver.run(job, tmp_path / "out")
    assert result.monitors["size"] == pytest.approx(1, abs=3e-3)
    assert result.monitors["die"] == pytest.approx(1 / 1.1265, rel=0.03)
    lines = (tmp_path / "out/die.stl").read_text().splitlines()
    corners = np.array([line.split()[1:] for line in lines if line.startswith("vertex")], float)
    a, b, c = corners.reshape(-1, 3, 3).swapaxes(0, 1)
    assert np.abs(np.cross(b - a, c - a).sum(axis=0)).max() < 1e-9 and corners[:, 0].max() == 0
    assert 0.78 < np.sum(a * np.cross(b, c)) / 6 / np.pi < 1  # of the drawn land's volume
    assert main(["report", str(tmp_path / "out")]) == 0
    assert "The shape after" in (tmp_path / "out/report.html").read_text()


def test_each_row_of_a_sweep_has_its_die_and_the_run_resumes(tmp_path, monkeypatch):
    job = rod(tmp_path) | {"sweep": {"time": [0.1, 0.4]}}
    job["fluid"] = fluid(mode("giesekus", 0.8, "time", alpha=0.2))
    examine = InverseDie.examine

    def stopping(self, solved):
        if solved.value == 0.4:
            raise hpcsolver.Stopped("Stopped early.")
        return examine(self, solved)

    with monkeypatch.context() as patch, pytest.raises(hpcsolver.Stopped):
        patch.setattr(InverseDie, "examine", stopping)
        hpcsolver.run(job, tmp_path / "out")
    found = hpcsolver.run(job, tmp_path / "out", resume=True).monitors
    assert found["size"] == pytest.approx([1, 1], abs=1.5e-4) and found["die"][1] < found["die"][0]
    assert written(tmp_path)[0][-1, 1] == pytest.approx(found["die"][1])


def test_a_users_own_die_is_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/die.csv").write_text("mine")
    hpcsolver.run(rod(tmp_path), tmp_path / "out")
    assert (tmp_path / "out/die.csv").read_text() == "mine"
    assert (tmp_path / "out/die-found.csv").read_text().startswith("x,y,piece")


def test_a_die_whose_walls_would_cross_is_not_written(tmp_path, monkeypatch):
    """The extrudate is made to seem too thick by more than the die's whole gap."""
    misfit = Land.misfit
    monkeypatch.setattr(Land, "misfit", lambda *given: misfit(*given) + np.array([0, 1.5]))
    with pytest.raises(hpcsolver.ConvergenceError, match=r"best die misses .* would cross"):
        hpcsolver.run(rod(tmp_path), tmp_path / "out")
    assert not (tmp_path / "out/die.csv").exists()
    assert hpcsolver.open_result(tmp_path / "out").monitors["die"][-1] < 0.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"inverse.wall": "inlet"}, "inverse.wall"),
        ({"inverse.end": "axis"}, "inverse.end"),
        ({"inverse.blend": 5}, "runs straight for only 4"),
        ({"mesh.parameters.entry": 2}, "runs straight for only 0"),
        ({"time": {"step": 1, "end": 2}}, r"does not work with \[inverse\]"),
    ],
)
def test_bad_input_is_refused(tmp_path, changes, words):
    with pytest.raises(hpcsolver.InputError, match=words):
        hpcsolver.run(rod(tmp_path, LAND), tmp_path / "out", overrides=changes)
