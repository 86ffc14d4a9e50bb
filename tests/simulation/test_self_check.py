"""A run's balances against closed forms, and its warnings on meshes that are too coarse."""

import json
import math
import re
from contextlib import closing

import meshing
import numpy as np
import pytest
from flows import flow_on
from inlets import mean_speed, shear_stress
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, duct, fluid, mode, solve

import hpcsolver
from hpcsolver.fem import nodal
from hpcsolver.fem.roughness import roughest
from hpcsolver.monitors.balances import CUBIC_RULE
from hpcsolver.physics import models
from hpcsolver.physics.fluid import Fluid, Mode

BOX = dict.fromkeys(["left", "right", "bottom", "top"], WALL)
SLIT = PERIODIC | {"top": WALL, "bottom": SYMMETRY}


def last(result, *names):
    return [result.summary["balances"][-1][name] for name in names]


def named_place(result):
    return np.array(
        re.search(r"near \((.*?)\)", result.summary["warnings"][0])[1].split(","), float
    )


@pytest.mark.parametrize(
    ("axisymmetric", "rate", "gradient"), [(False, 1, 3), (True, np.pi, 8)], ids=["slit", "pipe"]
)
def test_developed_flow_dissipates_the_work_of_its_pressure(tmp_path, axisymmetric, rate, gradient):
    result = solve(
        tmp_path,
        meshing.rectangle(2, 8, x=(0, 0.5)),
        mesh={"axisymmetric": axisymmetric},
        fluid=fluid(mode(relaxation_time=0.1)),
        boundary=duct(),
    )
    assert last(result, "inflow", "outflow") == pytest.approx([rate, rate])
    powers = last(result, "work", "stress_power", "dissipated")
    assert powers == pytest.approx([0.5 * gradient * rate] * 3, rel=1e-3)
    assert result.summary["warnings"] == []


def test_the_rule_for_tetrahedra_integrates_cubics():
    at, weights = CUBIC_RULE
    for powers in (p for p in np.ndindex(4, 4, 4) if sum(p) <= 3):
        exact = math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + 3)
        assert weights @ np.prod(at**powers, axis=1) == pytest.approx(exact, rel=1e-13)


def test_couette_flow_in_three_dimensions(tmp_path):
    """A shear rate of 3 and a viscosity of 1 dissipate 9 in each unit of volume."""
    walls = {"top": WALL | {"velocity": [3, 0, 0]}, "bottom": WALL}
    result = solve(
        tmp_path,
        meshing.box(3, 1, 1, z=(0, 2)),
        fluid=fluid(mode(relaxation_time=0.2)),
        boundary=PERIODIC | walls | {"back": SYMMETRY, "front": SYMMETRY},
    )
    assert last(result, "work", "stress_power", "dissipated") == pytest.approx([18] * 3)
    assert last(result, "excess")[0] < 1e-4


def test_the_polymer_stores_energy_in_the_start_up_of_shear(tmp_path):
    """With λ = γ̇ = 1, the free energy is G (tr C - log det C - 3) / 2."""

    def free_energy(t):
        xy, xx = 1 - np.exp(-t), 3 - 2 * (1 + t) * np.exp(-t)
        return 0.5 * (xx - 1 - np.log(xx - xy**2)) / 2

    result = solve(
        tmp_path,
        meshing.rectangle(3, 1),
        fluid=fluid(mode()),
        boundary=PERIODIC | {"top": WALL | {"velocity": [1, 0]}, "bottom": WALL},
        time={"step": 0.025, "end": 1},
    )
    assert [row["value"] for row in result.summary["balances"]] == pytest.approx(np.r_[1:11] / 10)
    work, stored = 1 - np.exp(-1) / 2, (free_energy(1.001) - free_energy(0.999)) / 0.002
    found = last(result, "work", "stored", "dissipated")
    assert found == pytest.approx([work, stored, work - stored], rel=1e-3)


def test_a_force_that_accelerates_the_fluid_gives_it_kinetic_energy(tmp_path):
    result = solve(
        tmp_path,
        meshing.rectangle(3, 1),
        fluid=fluid(density=2, body_force=[3, 0]),
        boundary=SLIT | {"top": SYMMETRY},
        time={"step": 1, "end": 2},
    )
    assert last(result, "work", "kinetic") == pytest.approx([9, 9])  # f u, with u = f t / ρ
    assert result.summary["warnings"] == []


@pytest.mark.parametrize(("across", "warned"), [(1, True), (2, True), (5, False)])
def test_a_thinning_fluid_warns_when_its_flow_rate_is_wrong(tmp_path, across, warned):
    melt = Fluid(0, 0.01, (Mode(models.Giesekus(0.3), 1, 1),))
    force = shear_stress(melt, np.array([10.0]))[0]
    result = solve(
        tmp_path,
        meshing.rectangle(2, across, x=(0, 3 / across)),
        fluid=fluid(mode("giesekus", 1, alpha=0.3), solvent_viscosity=0.01, body_force=[force, 0]),
        boundary=SLIT,
        monitor={"Q": {"type": "integral", "boundary": "right", "expression": "u_x"}},
    )
    error = abs(result.monitors["Q"][0] / mean_speed(melt, 10, 2) - 1)
    assert error > 0.03 if warned else error < 0.01
    assert len(result.summary["warnings"]) == warned
    assert error < 0.01 or 1 / 3 < last(result, "estimated_error")[0] / error < 3
    if across == 2:
        assert re.search(r"× \[0(\.5)?, 1\]", result.summary["warnings"][0])  # up to the wall


def bump(tmp_path, cells, *modes, **tables):
    """A cavity whose lid moves only near x = 0.7."""
    lid = {"top": WALL | {"velocity": ["exp(-((x - 0.7) / 0.1)^2)", 0]}}
    grid = meshing.rectangle(2 * cells, cells, y=(0, 0.5))
    return solve(tmp_path, grid, fluid=fluid(*modes), boundary=BOX | lid, **tables)


def test_mass_power_and_roughness_each_tell_a_coarse_mesh_from_a_fine_one(tmp_path, capfd):
    coarse = bump(tmp_path, 3)
    errors = "mass_error", "power_error", "roughness"
    assert all(np.greater(last(coarse, *errors), [0.005, 0.05, 0.01]))
    assert named_place(coarse) == pytest.approx([0.7, 0.5], abs=0.2)
    assert f"Warning: {coarse.summary['warnings'][0]}" in capfd.readouterr().out
    fine = bump(tmp_path, 24)
    assert all(np.less(last(fine, *errors), [0.005, 0.05, 0.01])) and not fine.summary["warnings"]


@pytest.mark.parametrize("across", [1, 10])
def test_the_estimate_does_not_hide_an_error_in_the_polymers_viscosity(tmp_path, across):
    """In a channel an Oldroyd-B fluid has the Newtonian flow rate, but its Ψ is no polynomial."""
    result = solve(
        tmp_path,
        meshing.rectangle(2, across, x=(0, 6 / across)),
        fluid=fluid(
            mode(viscosity=0.9, relaxation_time=5), solvent_viscosity=0.1, body_force=[3, 0]
        ),
        boundary=SLIT,
    )
    error = abs(last(result, "work")[0] / (18 / across) - 1)
    (estimate,) = last(result, "estimated_error")
    assert estimate > error / 3 or error < 0.001
    assert across == 1 or max(error, estimate) < 0.01
    assert len(result.summary["warnings"]) == (estimate > 0.02)


@pytest.mark.parametrize(
    ("boundary", "force"),
    [
        (duct({"type": "inflow", "velocity": [1, 0]}, WALL), 0),
        (BOX | {"top": WALL | {"velocity": [1, 0]}}, 0),
        (BOX | {"top": OUTFLOW}, -1e4),
        (duct() | {"top": SYMMETRY}, 0),
        (BOX, 0),
    ],
    ids=["plug", "lid", "hydrostatic", "uniform", "rest"],
)
@pytest.mark.parametrize("cells", [8, 16])
def test_a_singularity_or_a_fluid_without_shear_is_no_cause(tmp_path, boundary, force, cells):
    result = solve(
        tmp_path,
        meshing.rectangle(cells, cells),
        fluid=fluid(body_force=[0, force]),
        boundary=boundary,
    )
    assert last(result, "excess")[0] < 0.5


def test_warnings_and_balances_outlast_a_resume(tmp_path):
    first = bump(
        tmp_path, 3, parameters={"unused": 1}, sweep={"unused": [1, 2]}, solver={"subdomains": 2}
    )
    nothing_depends, no_effect, coarse = first.summary["warnings"]
    assert "unused" in nothing_depends and "subdomains" in no_effect
    assert "too coarse at unused = 1," in coarse
    changes = ["sweep.unused=[1, 2, 3]", "solver.subdomains=none"]
    hpcsolver.run(first.directory / "job.toml", first.directory, overrides=changes, resume=True)
    summary = json.loads((first.directory / "summary.json").read_text())
    assert summary["warnings"] == first.summary["warnings"]
    assert [row["value"] for row in summary["balances"]] == [1, 2, 3]


def test_the_roughest_place_is_where_the_stress_has_a_spike(comm):
    grid = meshing.rectangle(8, 8)
    with closing(flow_on(grid, comm, fluid=fluid(mode()), boundary=BOX)) as flow:
        x, y = nodal.by_site(flow, flow.part.points).T
        state = flow.at_rest()
        state[:, 0, -1] = 30 * x  # steep, but resolved
        assert roughest(flow, state).measure < 1e-12
        state[np.hypot(x - 0.25, y - 0.6875) < 1e-9, 0, -1] += 3
        spot = roughest(flow, state)
    assert spot.point == pytest.approx((0.25, 0.6875), abs=0.05)
    assert spot.cell_size == pytest.approx(np.sqrt(2) / 8)
    assert 1 < 30 * spot.measure < 3
