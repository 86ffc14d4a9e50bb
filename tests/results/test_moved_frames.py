"""Frames whose nodes have positions of their own."""

import pytest
from stored import open_store

import hpcsolver


def test_each_frame_is_sampled_where_its_nodes_were(comm, tmp_path):
    with open_store(comm, tmp_path) as store:
        drawn = store.part.points
        for value, moved in [(1, None), (2, 2 * drawn), (3, 3 * drawn)]:
            x, y = (value * drawn).T
            fields = {"u_x": 5 * y, "u_y": 0 * x, "p": x} | {
                f"T_{c}": 0 * x for c in ("xx", "xy", "yy", "zz")
            }
            material = {"solvent_viscosity": 1.0}
            store.commit(value, [value, 0], fields, points=moved, material=material)
        store.finish("converged")
    result = hpcsolver.open_result(tmp_path)
    assert "points" not in result.field_names
    assert result.points[:, 0].max() == 3
    for value in (1, 2, 3):
        assert result.frame(value).points[:, 0].max() == value
        assert result.sample_boundary("floor", value=value)["x"][-1] == value
        found = result.sample([0.9 * value, value], ["p", "shear_rate"], value)
        assert [*found["p"], *found["shear_rate"]] == pytest.approx([0.9 * value, 5])
    with pytest.raises(hpcsolver.InputError, match="outside"):
        result.sample([2.7, 3], value=2)
    text = (tmp_path / "fields.xdmf").read_text()
    assert text.count("mesh/points") == text.count("frames/2/points") == 1
