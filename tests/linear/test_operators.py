"""The plain, the transposed and the shifted solve of every preset."""

import pytest
from operators import check_against_dense

from hpcsolver.linear.presets import PRESETS


@pytest.mark.parametrize("preset", PRESETS)
def test_solves_agree_with_dense_ones(preset, comm, monkeypatch):
    check_against_dense(preset, comm, monkeypatch)
