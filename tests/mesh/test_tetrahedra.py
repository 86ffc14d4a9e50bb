"""New 3D meshes that follow a metric."""

import meshing
import numpy as np
import pytest

from hpcsolver.mesh.measure import area, volume
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.remeshing.tetrahedra import refilled, surface_of, with_fewer_groups


def uniform(mesh, sizes):
    return np.tile(np.diag(-2 * np.log(sizes)), (mesh.cells[:, :4].max() + 1, 1, 1))


def areas(mesh):
    return {mesh.names[n]: area(mesh.points[mesh.facet_nodes(f)]) for n, f in mesh.groups.items()}


def test_long_flat_cells_keep_a_gentle_taper_exactly_in_any_units():
    def tapered(points):
        x, y, z = points.T
        return 1e-5 * np.column_stack([x, y * (1 + 0.25 * np.maximum(4 - x, 0)), z]) + 1e-3

    old = meshing.box(6, 1, 2, x=(0, 24), z=(0, 4)).mapped(tapered).mesh()
    new = refilled(old, uniform(old, [6e-5, 4e-6, 2e-5]), surface_of(old))
    assert areas(new) == pytest.approx(areas(old), rel=1e-9)
    length, height, _ = np.median(np.ptp(new.points[new.cells], axis=1), axis=0)
    assert length > 6 * height and height < 6e-6


def test_a_thin_curved_gap_keeps_its_radii_and_can_be_halved():
    def bent(points):
        radius, angle, z = points.T
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])

    old = meshing.box(1, 6, 4, x=(4, 5), y=(0, np.pi / 2), z=(0, 20)).mapped(bent).mesh()
    new = refilled(old, uniform(old, [0.8, 0.8, 10]), surface_of(old))
    assert volume(new.points, new.cells) == pytest.approx(20 * 9 * np.pi / 4, rel=1e-3)
    assert [areas(new)[side] for side in ("left", "right")] == pytest.approx(
        [40 * np.pi, 50 * np.pi], rel=1e-3
    )
    assert len(refine(new).cells) == 8 * len(new.cells)


def test_faces_of_one_name_are_joined_and_nameless_ones_dropped_unless_they_are_meant():
    mesh = meshing.box(1, 1, 1).mesh()
    mesh.names.update({1: "wall", 2: "wall", 3: "wall", 4: "", 5: "", 6: "end"})
    fewer = with_fewer_groups(mesh, ["wall", "3", "5"])
    assert {n: len(rows) for n, rows in fewer.groups.items()} == {1: 4, 3: 2, 5: 2, 6: 2}
