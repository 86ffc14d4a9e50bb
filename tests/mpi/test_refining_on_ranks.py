"""A mesh that the ranks refine is the one that a single process would have made."""

import meshing
import numpy as np
import pytest
from small_jobs import (
    ENTRY,
    OUTFLOW,
    PERIODIC,
    WALL,
    duct,
    fluid,
    force,
    solve,
    solve_alone,
    throat,
)

import hpcsolver
from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.distributing import hand_out
from hpcsolver.mesh.making import load


def with_line(grid, name):
    """Add the lower half of the line x = 0.5 as a group."""
    corners = np.unique(grid.cells[:, :3])
    x, y = grid.points[corners].T
    line = corners[(x == 0.5) & (y <= 0.5)]
    edges = np.column_stack([line[:-1], line[1:]])
    return meshing.Grid(grid.points, grid.cells, grid.boundaries | {name: edges})


def twice(grid):
    """Return two copies that do not touch."""
    count, sides = len(grid.points), grid.boundaries.items()
    return meshing.Grid(
        np.vstack([grid.points, grid.points + 2]),
        np.vstack([grid.cells, grid.cells + count]),
        {name: np.vstack([rows, rows + count]) for name, rows in sides},
    )


def notched(points):
    return points + np.outer(0.5 - np.abs(points[:, 0] - 0.5), np.eye(points.shape[1])[1])


SIDES = dict.fromkeys(["bottom", "top", "back", "front"], WALL)
FLUX = {"q": {"type": "integral", "boundary": "section", "expression": "u_x * n_x"}}
CASES = {
    "curved": (
        meshing.sector(2, 5),
        {"inner": WALL, "outer": WALL, "start": ENTRY, "end": OUTFLOW},
        {},
    ),
    "quartic and periodic": (
        meshing.rectangle(4, 3).mapped(notched),
        PERIODIC | {"bottom": WALL, "top": WALL},
        {"order": 4},
    ),
    "with a section": (with_line(meshing.rectangle(), "section"), duct(), {}),
    "two regions": (twice(meshing.rectangle(2, 2)), duct(), {}),
    "3D, with equal diagonals": (meshing.box(2, 2, 2), duct() | SIDES, {"scale": 0.1}),
    "3D, notched and periodic": (meshing.box(2, 2, 1).mapped(notched), PERIODIC | SIDES, {}),
    "a thin wall": (with_line(meshing.rectangle(), "plate"), duct() | {"plate": WALL}, {}),
}


@pytest.fixture(autouse=True)
def refine_on_the_ranks(monkeypatch):
    monkeypatch.setattr(hand_out, "ENOUGH", 1)


def facets_of(part, name):
    cells, sides = part.facets[name].T
    return list(zip(part.cell_ids[cells].tolist(), sides.tolist(), strict=True))


@pytest.mark.parametrize("case", CASES)
def test_the_parts_are_those_of_the_whole_mesh(comm, case, shared_path, monkeypatch):
    (grid, boundary, settings), path = CASES[case], shared_path / "a.msh"
    if comm.rank == 0:
        grid.write(path)
    comm.barrier()
    job = {"mesh": {"file": str(path), "refine": 2} | settings, "fluid": fluid()}
    job |= {"boundary": boundary, "monitor": FLUX if "section" in case else {}}
    request = mesh_request(build_job(job))
    whole = hand_out.distribute(request, load.load(request)).part(0)
    if "wall" not in case:
        monkeypatch.delattr(load, "refine")
    part = hand_out.hand_out(request, comm)

    for name in ("digest", "total_cells", "total_nodes", "total_sites", "areas"):
        assert getattr(part, name) == getattr(whole, name)
    assert part.volume == pytest.approx(whole.volume, rel=1e-12)
    assert np.array_equal(part.bounds, whole.bounds)
    cells, nodes = np.argsort(whole.cell_ids)[part.cell_ids], np.argsort(whole.node_ids)
    assert np.array_equal(part.node_ids[part.cells], whole.node_ids[whole.cells[cells]])
    assert np.array_equal(part.geometry, whole.geometry[cells])
    assert np.array_equal(part.corner_distances, whole.corner_distances[cells])
    assert np.isfinite(part.corner_distances).all() or "periodic" not in case
    assert part.points == pytest.approx(whole.points[nodes[part.node_ids]], abs=1e-14)
    assert sorted(comm.allreduce(part.cell_ids.tolist())) == list(range(whole.total_cells))
    owned = part.node_ids[part.owns_node].tolist()
    assert sorted(comm.allreduce(owned)) == list(range(whole.total_nodes))

    start = comm.scan(part.owned_sites) - part.owned_sites
    sites = np.append(start + np.arange(part.owned_sites), part.ghost_sites)[part.sites]
    alike = whole.sites[nodes[part.node_ids]]
    pairs = set(comm.allreduce(list(zip(sites.tolist(), alike.tolist(), strict=True))))
    assert sorted(site for site, _ in pairs) == list(range(whole.total_sites))
    assert len(part.regions) == len(whole.regions)
    assert len(set(zip(part.cell_regions, whole.cell_regions[cells], strict=True))) == len(
        set(part.cell_regions)
    )

    for name, every in whole.contacts.items():
        assert sorted(comm.allreduce(facets_of(part, name))) == sorted(facets_of(whole, name))
        mine, contacts = np.isin(every.sites, alike), part.contacts[name]
        assert np.array_equal(contacts.node_ids, every.node_ids[mine])
        assert np.array_equal(contacts.normals, every.normals[mine])
        assert np.array_equal(alike[np.searchsorted(part.sites, contacts.sites)], every.sites[mine])
    assert part.surfaces.keys() == whole.surfaces.keys()
    for name, surface in whole.surfaces.items():
        np.testing.assert_equal(vars(part.surfaces[name]), vars(surface))


def test_the_result_is_that_of_one_rank(comm, shared_path):
    job = {"grid": throat(), "boundary": duct(), "fluid": fluid(), "mesh": {"refine": 2}}
    job["monitor"] = {"F": force("top")}
    alone, together = solve_alone(shared_path, comm, **job), solve(shared_path, comm=comm, **job)
    assert together.field("p") == pytest.approx(alone.field("p"), abs=1e-6)
    assert together.monitors["F"] == pytest.approx(alone.monitors["F"])


def test_another_number_of_ranks_resumes_it(comm, shared_path):
    if comm.rank == 0:
        throat().write(shared_path / "a.msh")
    job = {"mesh": {"file": str(shared_path / "a.msh"), "refine": 1}, "fluid": fluid()}
    job |= {"parameters": {"U": 1}, "monitor": {"F": force("top")}}
    job["boundary"] = duct(ENTRY | {"mean_velocity": "U"})
    hpcsolver.run(job | {"sweep": {"U": [1]}}, shared_path / "run", comm=comm)
    alone = comm.Split(comm.rank)
    if comm.rank == 0:
        job["sweep"] = {"U": [1, 2]}
        forces = hpcsolver.run(job, shared_path / "run", comm=alone, resume=True).monitors["F"]
        assert forces[1] == pytest.approx(2 * forces[0])
