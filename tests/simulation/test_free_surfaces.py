"""Steady free surfaces, against published swell and the theory of slender jets."""

from pathlib import Path

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, SYMMETRY, WALL, fluid, force, mode, point, solve

import hpcsolver

DIE = Path(__file__).parents[2] / "meshes/extrudate.geo"
SURFACE, NEWTONIAN = {"type": "free-surface"}, fluid(solvent_viscosity=1)
RADIUS = {"type": "maximum", "boundary": "right", "expression": "y"}
PLUG = {"type": "inflow", "velocity": [1, 0]}


def extruded(axisymmetric=False, lip=0.003, **tables):
    sizes = {"lip": lip, "cells": 0.8, "growth": 0.5, "land": 3, "extrudate": 6}
    boundary = {"inlet": ENTRY, "wall": WALL, "axis": SYMMETRY, "surface": SURFACE, "end": OUTFLOW}
    return {
        "mesh": {"file": DIE, "parameters": sizes, "axisymmetric": axisymmetric},
        "fluid": NEWTONIAN,
        "boundary": boundary,
        "monitor": {"swell": RADIUS | {"boundary": "end"}},
    } | tables


def jet(folder, axisymmetric=True, surface=(), end=(), length=4, cells=(8, 2), **tables):
    boundary = {"left": PLUG, "bottom": SYMMETRY}
    boundary |= {"top": SURFACE | dict(surface), "right": OUTFLOW | dict(end)}
    grid, tables = meshing.rectangle(*cells, x=(0, length)), {"fluid": NEWTONIAN} | tables
    return solve(folder, grid, {"axisymmetric": axisymmetric}, **{"boundary": boundary} | tables)


@pytest.mark.parametrize(("axisymmetric", "swell"), [(False, 1.1867), (True, 1.1268)])
def test_newtonian_swell_is_seen_by_monitors_and_samples(tmp_path, axisymmetric, swell):
    job = extruded(axisymmetric)
    job["monitor"] |= {
        "section": {"type": "integral", "boundary": "end", "expression": 1},
        "pull": force("end"),
        "beside_the_drawing": point("u_x", 5, 1.1),
        "in_the_air": point("u_x", 5, 1.3),
    }
    result = hpcsolver.run(job, tmp_path / "out")
    found = {name: column[0] for name, column in result.monitors.items()}
    area = np.pi * found["swell"] ** 2 if axisymmetric else found["swell"]
    assert found["swell"] == pytest.approx(swell, abs=1e-3)
    assert found["section"] == pytest.approx(area)
    assert found["beside_the_drawing"] * area == pytest.approx(np.pi**axisymmetric, rel=1e-3)
    assert np.isnan(found["in_the_air"])
    assert abs(found["pull"]) < 1e-4
    assert result.sample_boundary("surface")["y"][[0, -1]] == pytest.approx([1, found["swell"]])
    assert np.abs(result.field("displacement_y")[result.points[:, 0] < -1.6]).max() < 1e-15


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_a_straight_jet_with_surface_tension_stays_straight(tmp_path, axisymmetric):
    monitor = {"radius": RADIUS, "p": point("p", 2, 0.5)}
    surface = {"surface_tension": 2, "pressure": 1000}
    found = jet(tmp_path, axisymmetric, surface, monitor=monitor).monitors
    assert found["radius"] == pytest.approx([1], abs=1e-3)
    assert found["p"] == pytest.approx([1000 + 2 * axisymmetric], abs=1e-2)


def test_a_fibre_is_drawn_thirtyfold_from_a_straight_guess(tmp_path):
    """A slender Newtonian fibre has u = e^(x ln D / L), and pulls with 3 μ Q ln D / L."""
    monitor = {"radius": RADIUS, "pull": force("right"), "middle": point("u_x", 100, 0)}
    end = {"normal_velocity": 30}
    result = jet(tmp_path, end=end, length=200, cells=(100, 2), monitor=monitor)
    found = result.monitors
    assert not result.summary["warnings"]
    assert found["radius"] == pytest.approx([30**-0.5], rel=1e-3)
    assert found["middle"] == pytest.approx([30**0.5], rel=1e-2)
    assert found["pull"] == pytest.approx([-3 * np.pi * np.log(30) / 200], rel=1e-2)


def test_a_film_runs_down_a_wall_with_nusselts_thickness(tmp_path):
    boundary = {"left": ENTRY, "bottom": WALL, "top": SURFACE, "right": OUTFLOW}
    material = NEWTONIAN | {"body_force": [6, 0]}
    tables = {"fluid": material, "boundary": boundary, "monitor": {"depth": RADIUS}}
    found = jet(tmp_path, False, length=10, cells=(20, 3), **tables).monitors
    assert found["depth"] == pytest.approx([0.5 ** (1 / 3)], rel=1e-4)


def test_a_transient_job_starts_from_a_steady_swell_and_keeps_it(tmp_path):
    steady = hpcsolver.run(extruded(lip=0.1), tmp_path / "steady").monitors["swell"]
    tables = {"initial": {"from": tmp_path / "steady"}, "time": {"step": 0.5, "end": 1}}
    later = hpcsolver.run(extruded(lip=0.1, **tables), tmp_path / "later").monitors["swell"]
    assert later == pytest.approx(steady[0], rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"left": SYMMETRY}, "starts at no wall and at no inflow.*add \\[time\\]"),
        ({"left": WALL, "right": WALL}, "nothing holds this surface.*neither tension nor weight"),
        ({"left": WALL | {"velocity": [-1, 0]}}, "left.velocity: it points across the wall"),
        ({"top": SURFACE | {"heat_flux": 1}}, "has no \\[heat\\] table"),
        ({"top": SURFACE | {"surface_tension": -1}}, "cannot be negative"),
        ({"right": OUTFLOW | {"pressure": "y"}}, "boundary.right.pressure: it uses y"),
        ({"right": OUTFLOW | {"pressure": 1, "normal_velocity": 2}}, "Keep one"),
    ],
)
def test_bad_input(tmp_path, changes, message):
    boundary = {"left": PLUG, "bottom": SYMMETRY, "top": SURFACE, "right": OUTFLOW} | changes
    with pytest.raises(hpcsolver.InputError, match=message):
        jet(tmp_path, boundary=boundary)


def test_the_lips_length_decides_the_swell_and_finer_cells_do_not(tmp_path):
    def swell(cells, length):
        job = extruded(
            lip=cells, fluid=fluid(mode(viscosity=0.9, relaxation_time=0.6), solvent_viscosity=0.1)
        )
        job["boundary"]["surface"] = SURFACE | {"lip_length": length}
        job["mesh"]["keep"] = True
        return hpcsolver.run(job, tmp_path, overwrite=True).monitors["swell"][0]

    assert swell(0.02, 0.05) == pytest.approx(fine := swell(0.002, 0.05), rel=0.01)
    assert swell(0.002, 0.005) > 1.025 * fine
