"""ILUT and the multifrontal LU against dense linear algebra."""

import numpy as np
import pytest
from scipy import sparse

from hpcsolver.linear.frontal import Frontal, dissection
from hpcsolver.linear.ilut import Factors


def dense_ilut(matrix, fill, tolerance):
    """Algorithm 10.6 of Saad's Iterative Methods for Sparse Linear Systems, on full rows."""
    size = len(matrix)
    lower, upper = np.zeros((2, size, size))
    for i, row in enumerate(matrix.copy()):
        threshold = tolerance * np.abs(row[row != 0]).mean()
        for k in range(i):
            row[k] /= upper[k, k]
            row[k] *= abs(row[k]) > threshold
            row[k + 1 :] -= row[k] * upper[k, k + 1 :]
        upper[i, i] = row[i]
        row[np.abs(row) <= threshold] = 0
        for factor, columns in ((lower, np.arange(i)), (upper, np.arange(i + 1, size))):
            largest = columns[np.argsort(-np.abs(row[columns]))[:fill]]
            factor[i, largest] = row[largest]
    return lower + np.eye(size), upper


@pytest.mark.parametrize(("fill", "tolerance"), [(60, 0), (60, 0.02), (4, 0), (7, 0.01), (1, 0.1)])
def test_ilut_drops_and_caps_as_saad_does(fill, tolerance):
    rng = np.random.default_rng(5)
    matrix = rng.normal(size=(60, 60)) * (rng.random((60, 60)) < 0.15) + 6 * np.eye(60)
    factors = Factors(sparse.csr_matrix(matrix), fill, tolerance)
    lower, upper = dense_ilut(matrix, fill, tolerance)
    counts = [np.count_nonzero(factor, axis=1) - 1 for factor in (lower, upper)]
    assert np.array_equal(np.diff(factors.starts), counts)
    assert np.max(counts) == fill or fill == 60  # so the cap is put to the test
    inverse = np.column_stack([factors.solve(column) for column in np.eye(60)])
    assert np.allclose(inverse, np.linalg.inv(lower @ upper), atol=1e-6)


@pytest.mark.parametrize(("block", "kept"), [(1, 0), (3, 0), (6, 7), (40, 3)])
def test_multifrontal_lu_solves_and_leaves_the_schur_complement(block, kept):
    rng, count = np.random.default_rng(block), 40
    cells = np.array(
        [rng.choice(count, 3, replace=False) for _ in range(50)] + [[i] * 3 for i in range(count)]
    )
    matrices = rng.normal(size=(len(cells), 3 * block, 3 * block)) / block + 3 * np.eye(3 * block)
    dense = np.zeros((count * block, count * block))
    for sites, matrix in zip(cells, matrices, strict=True):
        rows = (sites[:, None] * block + np.arange(block)).ravel()
        np.add.at(dense, np.ix_(rows, rows), matrix)

    inner, shared = np.arange(kept, count), np.arange(kept)
    frontal = Frontal([cells], dissection(cells, inner, count), shared, block)
    frontal.clear()
    frontal.add(cells, matrices)
    schur, size = frontal.factorise(), kept * block
    assert np.allclose(schur, np.linalg.inv(np.linalg.inv(dense)[:size, :size]), atol=1e-3)
    right_side = rng.normal(size=(count, block)).astype(np.float32)
    on_shared = np.linalg.solve(schur, frontal.forward(right_side).ravel()).reshape(kept, block)
    expected = np.linalg.solve(dense, right_side.ravel())
    assert np.allclose(frontal.backward(on_shared).ravel(), expected, atol=1e-5)
