"""Results of formats 1 and 2, which every later version must open and resume.

The first release wrote tests/format-1, and the second tests/format-2, each on two ranks. Never
write them anew: if a test here fails, users' stored results have stopped working. A new format gets
a folder of its own.
Unless a test says otherwise, the flow is shear of an Oldroyd-B fluid at a rate of 1, with a
polymer viscosity of 1/2.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcsolver


@pytest.fixture
def copy(request, tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / f"format-{request.param}", tmp_path / "a b")


def formats(*numbers):
    return pytest.mark.parametrize("copy", numbers, indirect=True)


def normal_stress(t, y):
    """T_xx in start-up with a relaxation time of 1, from T_xx = y."""
    return y * np.exp(-t) + 1 - (1 + t) * np.exp(-t)


@formats(1, 2)
def test_every_row_frame_and_field_opens(copy):
    for job in copy.glob("*.toml"):
        result = hpcsolver.open_result(job.with_suffix(""))
        assert (result.status, result.dim, result.order) == ("converged", 2, 2)
        assert not result.axisymmetric and result.directory == job.with_suffix("")
        assert list(result.monitors) == [result.parameter, *result.job["monitor"]]
        assert result.values[-1] == result.monitors[result.parameter][-1]
        for frame in map(result.frame, result.values):
            assert frame.cells.max() + 1 == len(frame.points)
            fields = np.array([*frame.fields().values(), frame.field("shear_rate")])
            assert fields.shape[1] == len(frame.points) and np.isfinite(fields).all()
            assert all(len(frame.facets(name)) for name in result.boundaries)


@formats(1, 2)
def test_a_sweep_opens_and_goes_on(copy):
    stored = hpcsolver.open_result(copy / "sweep")
    assert stored.status == "converged"
    assert stored.sample_boundary("top", value=0.5)["T_xx"] == pytest.approx(0.5)
    result = hpcsolver.run(
        copy / "sweep.toml", copy / "sweep", overrides=["sweep.Wi=[0.5, 1, 1.5]"], resume=True
    )
    assert result.values.tolist() == [0.5, 1, 1.5]
    assert result.monitors["normal"] == pytest.approx([0.5, 1, 1.5])  # 2 viscosity Wi
    earlier = stored.summary["steps"]
    assert result.summary["steps"][: len(earlier)] == earlier


@formats(1, 2)
def test_a_transient_run_opens_and_goes_on(copy):
    earlier = hpcsolver.open_result(copy / "transient").summary["steps"]
    result = hpcsolver.run(
        copy / "transient.toml", copy / "transient", overrides=["time.end=0.8"], resume=True
    )
    t = result.monitors["t"]
    assert t == pytest.approx(0.1 * np.arange(1, 9))
    assert result.summary["steps"][:4] == earlier
    assert result.monitors["shear"] == pytest.approx(0.5 * (1 - np.exp(-t)), abs=1e-3)
    assert result.values == pytest.approx([0, 0.2, 0.4, 0.6, 0.8])
    for value in result.values:
        expected = normal_stress(value, result.points[:, 1])
        assert result.field("T_xx", value) == pytest.approx(expected, abs=1e-3)


@formats(2)
def test_a_run_with_heat_goes_on_from_a_mesh_that_has_moved_and_been_replaced(copy):
    """A tank of height 1 + t, whose temperature is 300 + 10 (y - t)."""
    result = hpcsolver.run(
        copy / "filling.toml", copy / "filling", overrides=["time.end=5"], resume=True
    )
    t = result.monitors["t"]
    assert t == pytest.approx(0.5 * np.arange(1, 11))
    assert result.monitors["level"] == pytest.approx(1 + t)
    assert result.monitors["probe"] == pytest.approx(307 - 10 * t)
    assert result.values == pytest.approx([0, 2, 4, 5])
    assert len(result.frame(2).cells) != len(result.frame(4).cells)
    for value in result.values:
        y = result.frame(value).points[:, 1]
        assert y.max() == pytest.approx(1 + value)
        assert result.field("temperature", value) == pytest.approx(300 + 10 * (y - value))


@formats(1)
@pytest.mark.parametrize("with_fields", [True, False])
def test_cells_that_touch_at_a_vertex_go_on_sharing_it(copy, with_fields):
    """The fluid is Newtonian here, so the drag is the viscosity."""
    stored = hpcsolver.open_result(copy / "touching").mesh_hash
    if not with_fields:
        (copy / "touching/fields.h5").unlink()
    for values in ([1, 2, 3], [1, 2, 3, 4]):
        result = hpcsolver.run(
            copy / "touching.toml", copy / "touching", overrides={"sweep.mu": values}, resume=True
        )
    assert result.monitors["drag"] == pytest.approx([-1, -2, -3, -4])
    assert result.values.tolist() == values[0 if with_fields else 2 :]
    assert result.mesh_hash == stored
