"""Results of format 1, which every later version must open and resume.

tests/format-1 was written by version 0.1.0 on two ranks. Never write it anew: if a test here
fails, users' stored results have stopped working. A new format gets a folder of its own.
Unless a test says otherwise, the flow is shear of an Oldroyd-B fluid at a rate of 1, with a
polymer viscosity of 1/2.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcsolver


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "format-1", tmp_path / "moved here")


def normal_stress(t, y):
    """T_xx in start-up with a relaxation time of 1, from T_xx = y."""
    return y * np.exp(-t) + 1 - (1 + t) * np.exp(-t)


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
