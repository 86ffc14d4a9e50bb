"""Drawing surfaces in 3D, and choosing close views, against geometry known in closed form."""

import numpy as np
import pytest
from stored import box_part

from hpcsolver.elements.simplex import simplex
from hpcsolver.results import surfaces, viewer, windows
from hpcsolver.results.raster import Raster
from hpcsolver.results.surfaces import Patch

UNIT = np.array([[0.0, 0], [1, 1]])


def sheet(count, height=0.0):
    """The points and triangles of a unit square at some z, facing up."""
    x, y = np.mgrid[: count + 1, : count + 1].reshape(2, -1) / count
    first = np.arange(len(x)).reshape(count + 1, -1)[:-1, :-1].reshape(-1, 1, 1)
    triangles = first + np.array([[0, count + 1, 1], [1, count + 1, count + 2]])
    return np.column_stack([x, y, 0 * x + height]), triangles.reshape(-1, 3)


def test_each_pixel_shows_the_nearer_of_two_planes_that_cross():
    points, triangles = sheet(3)
    tilted = np.column_stack([points[:, :2], points[:, 0] - 0.4])
    corners = np.concatenate([points[triangles], tilted[triangles[:, ::-1]]])
    raster = Raster(corners, UNIT, 30, 18)  # many pixels lie on edges
    x = np.tile((np.arange(30) + 0.5) / 30, (18, 1))
    assert raster.image(raster.sampled(corners[..., 2])) == pytest.approx(np.maximum(x - 0.4, 0))


def test_pixels_beside_a_triangle_stay_empty():
    corners = np.array([[[0, 0, 0], [1.01, 0, 0], [0, 1.01, 0]], [[0, 0, 1], [1, 1, 1], [2, 2, 5]]])
    raster = Raster(corners, UNIT, 10, 10)
    assert np.array_equal(np.isfinite(raster.image(raster.triangles)), np.tri(10)[::-1] > 0)
    assert not raster.triangles.any()


def test_thinning_keeps_both_walls_of_a_narrow_gap_and_their_field():
    (below, triangles), (above, _) = sheet(100), sheet(100, height=1e-4)
    points = np.concatenate([below, above])
    triangles = np.concatenate([triangles[:, ::-1], triangles + len(below)])
    patch = Patch.of("wall", points, triangles, {"p": points[:, 0] ** 2})
    (thin,) = viewer.thinned([patch], 4000)
    assert 2000 < len(thin.triangles) <= 4000
    assert thin.fields["p"] == pytest.approx(thin.points[:, 0] ** 2)
    upper = thin.points[thin.triangles, 2].min(axis=1) > 0
    areas = [thin.normals[side, 2].sum() for side in (upper, ~upper)]
    assert areas == pytest.approx([1, -1], rel=0.05)


def test_a_face_that_one_corner_hides_is_named_from_the_other():
    names = {"$ % $": 0.0, "lid": 0.001}
    patches = [Patch.of(name, *sheet(1, z)) for name, z in names.items()]
    figure = surfaces.Sight(patches, np.eye(3), surfaces.ALL_ROUND[::2]).names()
    texts = [[text.get_text() for text in axes.texts] for axes in figure.axes]
    assert "lid" in texts[0] and "$ % $" in texts[1]
    assert not figure.axes[1].texts[3].get_parse_math()


@pytest.mark.parametrize("along", [0, 1])
def test_a_long_channel_is_shown_closely_where_its_flow_changes(comm, along):
    part = box_part(comm, n=50)
    s, t = np.moveaxis(part.points[part.cells], -1, 0)
    s, t = 100 * s, t - 0.3 * s**2
    speed = t * (1 - t) * (1 + 2 * np.tanh(3 * (s - 21)) - 1.5 * np.tanh(3 * (s - 81)))
    turn = slice(None, None, 1 - 2 * along)
    geometry, velocity = np.dstack([s, t][turn]), np.dstack([speed, 0 * s][turn])
    whole, *close = windows.choose(simplex(2, 2), geometry, velocity, [0, 1])
    assert windows.stretch(whole)[turn].tolist() == [1, 10]
    assert [window[:, along].mean() for window in close] == pytest.approx([21, 81], abs=1)
    assert all(np.ptp(w, axis=0)[turn] == pytest.approx([8, 1], rel=0.1) for w in close)
