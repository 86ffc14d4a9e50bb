"""Boundaries that a job gives by `where`."""

from dataclasses import replace

import meshing
import numpy as np
import pytest
from small_jobs import ENTRY, OUTFLOW, WALL, fluid, point, solve

import hpcsolver
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.measure import area
from hpcsolver.mesh.mesh import find_groups

REST = WALL | {"where": "rest"}
NEWTONIAN = fluid(solvent_viscosity=1)
UNTAGGED = """
Point(1) = {0, 0, 0, 0.5}; Point(2) = {2, 0, 0, 0.5}; Point(3) = {2, 1, 0, 0.5};
Point(4) = {0, 1, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("fluid") = {1}; Physical Curve("left") = {4};
"""


def lengths(tmp_path, boundary, grid=None, mesh=(), **tables):
    path = (grid or meshing.rectangle(4, 2, x=(0, 2))).write(tmp_path / "grid.msh")
    job = {"mesh": {"file": str(path), **dict(mesh)}, "fluid": NEWTONIAN, "boundary": boundary}
    made = load(mesh_request(build_job(job | tables)))
    rows = {name: made.groups[find_groups(name, made.names, "")[0]] for name in boundary}
    return {name: area(made.points[made.facet_nodes(some)]) for name, some in rows.items()}


def test_the_rest_of_a_script_is_a_wall_through_adaptation_and_a_resume(tmp_path):
    (tmp_path / "slit.geo").write_text(UNTAGGED)
    job = {
        "parameters": {"L": 2},
        "mesh": {"file": str(tmp_path / "slit.geo")},
        "fluid": NEWTONIAN,
        "boundary": {"left": ENTRY, "end": OUTFLOW | {"where": "x > L - 0.01"}, "wall": REST},
        "monitor": {"p": {"type": "integral", "boundary": "left", "expression": "p"}},
    }
    assert hpcsolver.run(job, tmp_path / "plain").monitors["p"][-1] == pytest.approx(24)

    job["boundary"]["left"] = {"type": "inflow", "velocity": ["sin(pi * y)^2 * 2 * Q", 0]}
    job["monitor"]["length"] = {"type": "integral", "boundary": "end", "expression": 1}
    job |= {"adapt": {"monitor": "p", "tolerance": 1e-3}, "sweep": {"Q": [1]}}
    adapted = hpcsolver.run(job, tmp_path / "out")
    assert (
        adapted.summary["unknowns"] > hpcsolver.open_result(tmp_path / "plain").summary["unknowns"]
    )
    resumed = hpcsolver.run(job | {"sweep": {"Q": [1, 2]}}, tmp_path / "out", resume=True)
    assert resumed.monitors["length"] == pytest.approx([1, 1])
    job["boundary"]["end"]["where"] = "x > 1"
    with pytest.raises(hpcsolver.InputError, match=r"boundary\.end\.where was"):
        hpcsolver.run(job | {"sweep": {"Q": [1, 2]}}, tmp_path / "out", resume=True)


def test_a_mesh_with_no_groups_in_other_units(tmp_path):
    result = solve(
        tmp_path,
        replace(meshing.box(1, 1, 1), boundaries={}),
        mesh={"scale": 0.001},
        fluid=NEWTONIAN,
        boundary={
            "in": ENTRY | {"where": "x == 0"},
            "out": OUTFLOW | {"where": "x >= 0.001"},
            "sides": {"type": "symmetry", "where": "abs(z - 0.0005) > 0.00049"},
            "wall": REST,
        },
        monitor={"p": point("p", 0, 0.0005, 0.0005)},
    )
    assert result.monitors["p"][-1] == pytest.approx(12_000)


@pytest.mark.parametrize("refine", [0, 2])
def test_a_finer_mesh_has_the_same_boundary(tmp_path, refine):
    boundary = {"end": OUTFLOW | {"where": "x > 1.7"}, "wall": REST}
    assert lengths(tmp_path, boundary, mesh={"refine": refine}) == pytest.approx(
        {"end": 1, "wall": 5}
    )


def test_a_list_joins_groups_and_the_jobs_meaning_of_a_name_wins(tmp_path):
    boundary = {"Top": WALL | {"where": ["left", 3]}, "lid": WALL | {"where": ["top"]}}
    found = lengths(tmp_path, boundary | {"right": OUTFLOW})
    assert found == pytest.approx({"Top": 3, "lid": 2, "right": 1})


def test_a_free_surface_may_have_a_place(tmp_path):
    boundary = {"skin": {"type": "free-surface", "where": "y > 0.99"}, "wall": REST}
    assert lengths(tmp_path, boundary)["skin"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("places", "message"),
    [
        (["x > 3", "rest"], r"boundary\.a\.where: none .* from \(0, 0\) to \(2, 1\)"),
        (["x < 1.1", "x > 0.4"], r"\(0\.5, \d\).* two conditions: 'a' and 'b'"),
        (["rest", "REST"], "both 'a' and 'b'"),
        (["x > -1", "rest"], r"boundary\.b\.where: it picks nothing"),
        (["x", "rest"], "compares nothing"),
        (["z > 0", "rest"], "the mesh is 2D"),
        (["x > k", "rest"], "swept k"),
        ([["lfet"], "rest"], "Did you mean 'left'"),
        ([[], "rest"], "empty"),
    ],
)
def test_bad_places_are_refused(tmp_path, places, message):
    boundary = {name: WALL | {"where": where} for name, where in zip("ab", places)}
    with pytest.raises(hpcsolver.InputError, match=message):
        lengths(tmp_path, boundary, parameters={"k": 1}, sweep={"k": np.arange(2.0).tolist()})
