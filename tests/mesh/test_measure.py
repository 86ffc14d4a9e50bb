"""Distances between points."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from hpcsolver.mesh import measure


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("few_pairs", [0, 10**6], ids=["by a tree", "by all pairs"])
def test_the_nearest_point_is_found(monkeypatch, few_pairs, dim):
    monkeypatch.setattr(measure, "FEW_PAIRS", few_pairs)
    among, points = np.split(1e3 + np.random.default_rng(1).random((90, dim)), [30])
    distances, which = measure.nearest(among, points)
    assert distances == pytest.approx(cdist(points, among).min(axis=1), rel=1e-12)
    assert np.array_equal(which, cdist(points, among).argmin(axis=1))
