"""The functions that compiled kernels call, against NumPy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hpcsolver.physics.tensors import ALL_SIX
from hpcsolver.runtime.library import Source, load, pointer
from hpcsolver.symbolic.c_source import HEADER

CALLS = """
void powers(int count, const double *x, const double *y, double *logs, double *raised) {
    for (int i = 0; i < count; i += LANES) {
        *(lanes *)(logs + i) = log_of(*(lanes *)(x + i));
        *(lanes *)(raised + i) = pow_of(*(lanes *)(x + i), *(lanes *)(y + i));
    }
}
void systems(int count, const double *entries, double *found) {
    FOR(i, count) {
        const double *a = entries + 6 * i;
        lanes system[12];
        eigensystem_of(ALL(a[0]), ALL(a[1]), ALL(a[2]), ALL(a[3]), ALL(a[4]), ALL(a[5]), system);
        FOR(k, 12) found[12 * i + k] = system[k][LANES - 1];
    }
}
"""


@pytest.fixture(scope="module")
def library():
    return load([Source("lanes", HEADER + CALLS, lambda: HEADER + CALLS, CALLS)], None)[0]


def test_logarithms_and_powers(library):
    rng = np.random.default_rng(1)
    odd = [0, -2, np.inf, np.nan, 1e-310, 1, 1e305, 3]
    x = np.concatenate([10 ** rng.uniform(-30, 30, 800), 1 + rng.normal(size=800) * 1e-6, odd])
    y = np.append(rng.uniform(-2, 2, 1600), [0.5, 3, -1, 1, 0.5, 7, 1, 0])
    logs, raised = np.empty((2, len(x)))
    library.powers(len(x), *map(pointer, (x, y, logs, raised)))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(logs, np.log(x), rtol=1e-15)
        np.testing.assert_allclose(raised, x**y, rtol=5e-14)


def test_eigensystems_where_eigenvalues_meet(library):
    rng = np.random.default_rng(2)
    spectra = [(0, 0, 0), (3, 3, 3), (1, 0, -1), *rng.uniform(-15, 15, (200, 3))]
    for gap in (0, *np.logspace(-16, 0, 17)):
        spectra += [(2, 2 + gap, -1), (-5, gap, 0), (7, 7 + gap, 7 - gap), (gap, 0, -gap / 3)]
    turned = Rotation.random(len(spectra), random_state=3).as_matrix()
    swaps = [np.eye(3)[order] for order in ([0, 1, 2], [1, 2, 0], [2, 0, 1])]
    for axes in (turned, *swaps):
        psi = axes * np.array(spectra, float)[:, None] @ np.swapaxes(axes, -1, -2)
        entries, found = np.stack([psi[:, i, j] for i, j in ALL_SIX], 1), np.empty((len(psi), 12))
        library.systems(len(psi), pointer(entries), pointer(found))
        values, vectors = found[:, :3], found[:, 3:].reshape(-1, 3, 3)
        assert np.abs(vectors @ vectors.swapaxes(1, 2) - np.eye(3)).max() < 3e-15
        misfit = np.abs(vectors * values[:, None] @ vectors.swapaxes(1, 2) - psi).max(axis=(1, 2))
        assert np.all(misfit <= 6e-15 * np.abs(psi).max(axis=(1, 2)) + 1e-149)
