"""The steady examples on coarse meshes, pipe flow, and flows that must not depend on the frame."""

import meshing
import numpy as np
import pytest

import hpcsolver
from hpcsolver.job.reading import build_job
from hpcsolver.runtime.installation import shipped


def example(name, output, *overrides):
    return hpcsolver.run(shipped("jobs") / name / "job.toml", output, overrides=overrides).monitors


def test_the_spheres_newtonian_drag(tmp_path):
    found = example("sphere", tmp_path, "sweep.Wi=[0]", "mesh.parameters={near=0.15, far=2}")
    assert found["K"] == pytest.approx([5.947], rel=1e-3)


def test_the_contractions_vortex_and_peak_velocity(tmp_path):
    coarse = "mesh.parameters={corner=0.01, growth=0.4, size=0.17, upstream=8, downstream=10}"
    found = example("contraction", tmp_path, "sweep.De=[0, 0.5, 1, 1.5]", coarse)
    # Alves, Oliveira and Pinho (2003), as quoted. With no diffusion at the re-entrant corner, the
    # discrete solution ends near De = 1.
    assert found["vortex_length"] == pytest.approx([1.500, 1.452, 1.373, 1.279], rel=0.02)
    assert found["peak_velocity"] == pytest.approx([1.501, 1.511, 1.525, 1.537], rel=0.003)


def test_the_cross_slots_centre_is_in_steady_planar_extension(tmp_path):
    coarse = "mesh.parameters={across=10, along=5, arm=3, growth=1.8}"
    found = example("cross-slot", tmp_path, "sweep.De=[0.05]", coarse)
    (rate,), f = found["strain_rate"], 1.0
    for _ in range(50):
        trace = f / (f - 0.1 * rate) + f / (f + 0.1 * rate) + 1
        f = (50 - 3) / (50 - trace)
    assert found["stretching_stress"] == pytest.approx(rate * f / (f - 0.1 * rate), rel=0.02)
    assert found["flow_north"] == pytest.approx(1, rel=1e-4)


def oldroyd_b(grid, folder, *, speed=1, time=1, viscosity=1, density=0, monitor=None, **mesh):
    """Solve for flow along a half channel or a pipe, with β = 0.5."""
    folder.mkdir(exist_ok=True)
    mode = {"model": "oldroyd-b", "viscosity": viscosity / 2, "relaxation_time": time}
    job = {
        "mesh": {"file": str(grid.write(folder / "a.msh")), **mesh},
        "fluid": {"density": density, "solvent_viscosity": viscosity / 2, "mode": [mode]},
        "boundary": {
            "left": {"type": "inflow", "mean_velocity": speed},
            "right": {"type": "outflow"},
            "bottom": {"type": "symmetry"},
            "top": {"type": "wall"},
        },
        "monitor": monitor or {},
    }
    return hpcsolver.run(build_job(job), folder / "out")


def pipe_errors(folder, cells, time):
    result = oldroyd_b(meshing.rectangle(3, cells, x=(0, 3)), folder, time=time, axisymmetric=True)
    (x, r), fields = result.points.T, result.fields()
    exact = {"u_x": 2 * (1 - r**2), "p": 8 * (3 - x), "T_xy": -2 * r, "T_xx": 16 * time * r**2}
    return {n: np.abs(fields[n] - v).max() / (np.abs(v).max() or 1) for n, v in exact.items()}


def test_pipe_flow_is_exact_without_memory(tmp_path):
    assert max(pipe_errors(tmp_path, 3, time=0).values()) < 1e-7


def test_elastic_pipe_flow_converges_to_the_exact_one(tmp_path):
    """The stress is a polynomial in r, but the logarithm that the elements carry is not."""
    coarse, fine = (pipe_errors(tmp_path / str(cells), cells, time=0.25) for cells in (6, 12))
    for name, error in fine.items():
        assert error < min(1e-3, coarse[name] / 3.5), name


THROAT = meshing.rectangle(8, 3, x=(-2, 2)).mapped(
    lambda p: np.column_stack([p[:, 0], p[:, 1] * (1 - 0.3 * np.exp(-2 * p[:, 0] ** 2))])
)


def invariants(grid, folder, reynolds, length=1.0, speed=1.0, viscosity=1.0, **mesh):
    """Return dimensionless numbers of the flow through the throat that belong to no frame."""
    stress = viscosity * speed / length
    monitor = {
        "energy": {
            "type": "integral",
            "expression": "u_x^2 + u_y^2",
            "scale": (speed * length) ** -2,
        },
        "stretch": {"type": "maximum", "expression": "T_xx + T_yy", "scale": 1 / stress},
        "drop": {
            "type": "integral",
            "boundary": "left",
            "expression": "p",
            "scale": 1 / (stress * length),
        },
    }
    for axis in "xy":
        monitor[f"F{axis}"] = {"type": "force", "boundary": "top", "component": axis}
    units = {"speed": speed, "viscosity": viscosity, "time": 0.3 * length / speed}
    density = reynolds * viscosity / (speed * length)
    found = oldroyd_b(grid, folder, monitor=monitor, density=density, **units, **mesh).monitors
    force = np.hypot(found["Fx"], found["Fy"]) / (stress * length)
    return np.concatenate([found["energy"], found["stretch"], found["drop"], force])


def renumbered(grid):
    random = np.random.default_rng(0)
    new = random.permutation(len(grid.points))
    cells = random.permutation(new[grid.cells])
    cells[::2] = cells[::2][:, [1, 2, 0, 4, 5, 3]]
    cells[::3] = cells[::3][:, [0, 2, 1, 5, 4, 3]]
    boundaries = {name: new[rows] for name, rows in reversed(grid.boundaries.items())}
    return meshing.Grid(grid.points[np.argsort(new)], cells, boundaries)


@pytest.mark.parametrize("reynolds", [0, 5])
def test_the_answer_does_not_depend_on_frame_numbering_or_units(tmp_path, reynolds):
    turn = np.array([[np.cos(2), np.sin(2)], [-np.sin(2), np.cos(2)]])
    twins = {
        "rotated and moved": (THROAT.mapped(lambda p: p @ turn + [100, -7]), {}),
        "mirrored": (THROAT.mapped(lambda p: p * [-1, 1]), {}),
        "renumbered": (renumbered(THROAT), {}),
        "100 µm in SI": (
            THROAT,
            {"scale": 1e-4, "length": 1e-4, "speed": 0.02, "viscosity": 0.003},
        ),
        "huge": (
            THROAT.mapped(lambda p: 1e3 * p),
            {"length": 1e3, "speed": 1e-9, "viscosity": 1e18},
        ),
    }
    expected = invariants(THROAT, tmp_path / "plain", reynolds)
    for name, (grid, units) in twins.items():
        found = invariants(grid, tmp_path / name, reynolds, **units)
        assert found == pytest.approx(expected, rel=1e-6), name
