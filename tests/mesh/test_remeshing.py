"""New meshes from old ones: by a metric, and by local refinement."""

import sys

import meshing
import numpy as np
import pytest

from hpcsolver.mesh.measure import area, volume
from hpcsolver.mesh.remeshing import metric
from hpcsolver.mesh.remeshing.bisection import bisected
from hpcsolver.mesh.remeshing.remesh import remeshed


def group_sizes(mesh):
    return {
        mesh.names[number]: area(mesh.points[mesh.facet_nodes(facets)])
        for number, facets in mesh.groups.items()
    }


def uniform(mesh, sizes):
    vertices = mesh.cells[:, :3].max() + 1
    return np.tile(np.diag(-2 * np.log(sizes)), (vertices, 1, 1))


def test_a_new_mesh_has_the_cells_that_its_metric_asks_for():
    old = meshing.rectangle(4, 4).mesh()
    wanted = uniform(old, np.ptp(old.points, axis=0) * [0.25, 0.01])
    new = remeshed(old, wanted)
    assert len(new.cells) == pytest.approx(400 * 4 / np.sqrt(3), rel=0.3)
    assert metric.cell_count(old, wanted) == pytest.approx(400 * 4 / np.sqrt(3))
    extents = np.ptp(new.points[new.cells], axis=1) / np.ptp(old.points, axis=0)
    assert np.median(extents, axis=0) == pytest.approx([0.25, 0.01], rel=0.4)
    assert group_sizes(new) == pytest.approx(group_sizes(old))


def test_thin_cells_keep_a_curved_outline():
    old = meshing.sector(4, 8).mesh()
    new = remeshed(old, metric.feasible(old, uniform(old, [0.3, 0.05])))
    assert len(new.cells) > 2 * len(old.cells)
    assert volume(new.points, new.cells) == pytest.approx(volume(old.points, old.cells), rel=1e-4)
    assert group_sizes(new) == pytest.approx(group_sizes(old), rel=1e-4)


@pytest.mark.parametrize("grid", [meshing.sector(3, 4), meshing.box(2, 2, 2)], ids=["2D", "3D"])
def test_local_refinement_leaves_no_hanging_node(grid):
    mesh = old = grid.mesh()
    pieces = np.where(np.arange(len(old.cells)) == 0, 2.0**old.dim, 1)
    for _ in range(3):
        before = len(mesh.cells)
        mesh, parents = bisected(mesh, pieces, np.arange(len(mesh.points)))
        assert before < len(mesh.cells) < 2**old.dim * before / 2
        pieces = np.where(np.arange(len(parents)) == 0, 2.0**old.dim, 1)
    # A hanging node would show as a facet with no neighbour inside the mesh.
    outside = area(mesh.points[mesh.facet_nodes(np.argwhere(mesh.neighbours < 0))])
    assert outside == pytest.approx(sum(group_sizes(old).values()))
    assert group_sizes(mesh) == pytest.approx(group_sizes(old))
    assert volume(mesh.points, mesh.cells) == pytest.approx(volume(old.points, old.cells))


def test_equal_edges_are_cut_alike_in_any_units():
    grid, found = meshing.box(3, 3, 3), []
    for mesh in (grid.mesh(), grid.mapped(lambda points: 0.0037 * (points + 1.3)).mesh()):
        pieces = np.resize([3.0, 1, 1, 1, 1, 1, 1], len(mesh.cells))
        found.append(bisected(mesh, pieces, np.arange(len(mesh.points)))[0].cells)
    assert np.array_equal(*found)


def test_the_same_metric_gives_the_same_mesh_in_any_environment(monkeypatch):
    """The environment moves Gmsh's data in memory, which must not decide the cells."""
    old = meshing.sector(4, 8).mesh()
    wanted = metric.feasible(old, uniform(old, [0.2, 0.05]))
    first = remeshed(old, wanted)
    for k in range(1, 5):
        monkeypatch.setenv(f"PADDING_{k}", "x" * 37 * k**3)
        monkeypatch.setattr(sys, "path", [*sys.path, "x" * 29 * k**2])
        new = remeshed(old, wanted)
        assert np.array_equal(new.cells, first.cells)
        assert np.array_equal(new.points, first.points)
