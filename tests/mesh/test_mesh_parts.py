"""The parts of a mesh fit together, whatever their number."""

import meshing
import numpy as np
import pytest

from hpcsolver.elements.simplex import simplex
from hpcsolver.errors import InputError
from hpcsolver.mesh.corners import reentrant_corners
from hpcsolver.mesh.distributing.distribute import Distribution
from hpcsolver.mesh.distributing.partition import partition

X, Y, Z = ("left", "right"), ("bottom", "top"), ("back", "front")


def parts_of(grid, ranks, **options):
    mesh = grid.mesh()
    facets = {name: mesh.groups[number] for number, name in mesh.names.items()}
    whole = Distribution(mesh, facets, ranks, **options)
    return [whole.part(rank) for rank in range(ranks)]


@pytest.mark.parametrize("ranks", [1, 3, 16])
@pytest.mark.parametrize(
    ("grid", "options", "nodes", "sites"),
    [
        (meshing.sector(4, 8), {}, 9 * 17, 9 * 17),
        (meshing.sector(2, 4), {"order": 3}, 7 * 13, 7 * 13),
        (meshing.rectangle(8, 6), {"order": 4, "periodic": [X, Y]}, 33 * 25, 32 * 24),
        (meshing.rectangle(1, 8), {"periodic": [X]}, 3 * 17, 2 * 17),
        (meshing.box(2, 3, 2), {"periodic": [X, Y, Z]}, 5 * 7 * 5, 4 * 6 * 4),
    ],
    ids=["curved", "cubic", "doubly periodic", "one cell thick", "triply periodic"],
)
def test_parts_agree_with_each_other_and_with_the_whole(grid, options, nodes, sites, ranks):
    (whole,), parts = parts_of(grid, 1, **options), parts_of(grid, ranks, **options)
    assert (whole.total_nodes, whole.total_sites) == (nodes, sites)
    assert sorted(np.concatenate([p.cell_ids for p in parts])) == list(range(len(grid.cells)))
    assert sorted(np.concatenate([p.node_ids[p.owns_node] for p in parts])) == list(range(nodes))
    starts = np.cumsum([0] + [part.owned_sites for part in parts])
    assert starts[-1] == sites

    site_of_node, in_whole = {}, whole.sites[np.argsort(whole.node_ids)]
    for part, start in zip(parts, starts, strict=False):
        assert part.digest == whole.digest
        assert set(part.sites) == set(range(part.local_sites))
        shape = simplex(part.dim, 2).values(part.element.nodes)
        assert part.points[part.cells] == pytest.approx(shape @ part.geometry)
        numbers = np.concatenate([start + np.arange(part.owned_sites), part.ghost_sites])
        for node, site in zip(part.node_ids, numbers[part.sites], strict=True):
            assert site_of_node.setdefault(node, site) == site
        for name, contacts in part.contacts.items():
            every = whole.contacts[name]
            mine = np.isin(every.sites, in_whole[part.node_ids])
            assert np.array_equal(contacts.node_ids, every.node_ids[mine])
            assert np.array_equal(contacts.normals, every.normals[mine])
            cells, sides = part.facets[name].T
            on_facets = part.cells[cells[:, None], part.element.facet_nodes[sides]]
            assert set(part.node_ids[on_facets].ravel()) <= set(contacts.node_ids)
    assert len(set(zip(site_of_node.values(), in_whole[list(site_of_node)], strict=True))) == sites
    for name, facets in whole.facets.items():
        assert sum(len(part.facets[name]) for part in parts) == len(facets)


def test_periodic_sites_join_the_nodes_one_period_apart_at_any_angle_and_size():
    frame = 1e-6 * np.array([[0.8, 0.6], [-0.3, 0.9]])
    part = meshing.rectangle(3, 2).mapped(lambda p: p @ frame + 1e-3).part(periodic=[X, Y], order=3)
    wrapped = np.rint((part.points - 1e-3) @ np.linalg.inv(frame) * [9, 6]) % [9, 6]
    assert len(np.unique(np.column_stack([wrapped, part.sites]), axis=0)) == part.total_sites == 54


def test_periodic_faces_with_crossed_diagonals_are_refused():
    corners = np.array(list(np.ndindex(2, 2, 2)))  # a cube in five tetrahedra
    cells = [(0, 3, 5, 6), (1, 0, 3, 5), (2, 0, 3, 6), (4, 0, 5, 6), (7, 3, 5, 6)]
    faces = {"left": [(0, 1, 3), (0, 2, 3)], "right": [(4, 5, 6), (5, 6, 7)]}
    with pytest.raises(InputError, match="other diagonals"):
        meshing.Grid(corners, cells, faces).part(periodic=[X])


def test_normals_point_outwards_and_an_inlet_knows_its_rims():
    part = meshing.sector(2, 12).part(order=3, inflows=["start"])
    inner, outer = part.contacts["inner"], part.contacts["outer"]
    assert inner.normals == pytest.approx(-inner.points, abs=1e-3)
    assert outer.normals == pytest.approx(outer.points / 2, abs=1e-3)
    assert part.areas["outer"] == pytest.approx(np.pi, rel=1e-6)
    surface = part.surfaces["start"]
    rims = {name: surface.points[rows].tolist() for name, rows in surface.rims.items()}
    assert rims == {"inner": [[1, 0]], "outer": [[2, 0]]}
    front = meshing.box().part().contacts["front"]
    assert front.normals == pytest.approx(np.tile([0, 0, 1], (len(front.sites), 1)))


@pytest.mark.parametrize("ranks", [2, 7, 32])
def test_the_partition_is_balanced_and_has_short_seams(ranks):
    mesh = meshing.rectangle(40, 40).mesh()
    order, starts = partition(mesh, ranks)
    assert np.diff(starts) == pytest.approx(3200 / ranks, rel=0.05)
    owner = np.repeat(np.arange(ranks), np.diff(starts))[np.argsort(order)]
    cut = np.sum((owner[mesh.neighbours] != owner[:, None]) & (mesh.neighbours >= 0)) / 2
    assert cut < 1.5 * 80 * (np.sqrt(ranks) - 1)  # against that of square blocks


def test_more_ranks_than_cells_are_refused():
    with pytest.raises(InputError, match=r"more ranks \(3\) than cells \(2\)"):
        partition(meshing.rectangle(1, 1).mesh(), 3)


@pytest.mark.parametrize("grid", [meshing.rectangle(2, 2), meshing.box(2, 2, 1)], ids=["2D", "3D"])
def test_only_the_inner_corner_of_an_l_is_reentrant(grid):
    assert np.all(grid.part().corner_distances == np.inf)
    kept = grid.points[grid.cells][..., :2].mean(axis=1).min(axis=1) < 0.5
    corners = reentrant_corners(meshing.Grid(grid.points, grid.cells[kept], {}).mesh())
    assert corners[:, :2].tolist() == [[0.5, 0.5]]


def test_a_coarse_curved_wall_has_no_corners():
    assert len(reentrant_corners(meshing.sector(2, 3, angles=(0, np.pi)).mesh())) == 0
