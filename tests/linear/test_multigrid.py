"""Multigrid: its kernels against dense algebra, its answers against an LU's, and its iterations."""

import numpy as np
import pytest
from multigrid_cases import CASES, THROAT, check_against_lu, iterations_a_step
from scipy import sparse
from scipy.linalg import block_diag
from small_jobs import solve

from hpcsolver.linear import smoother
from hpcsolver.linear.blocks import BlockMatrix, IncompleteLU, scale_blocks

SITES = 30


def dense(pattern, transposed_blocks):
    blocks = transposed_blocks.swapaxes(1, 2), pattern.indices, pattern.indptr
    return sparse.bsr_matrix(blocks).toarray().astype(float)


def random_matrix(rng, block):
    links = rng.random((SITES, SITES)) < 0.05
    pattern = sparse.csr_matrix(links | links.T | np.eye(SITES, dtype=bool))
    matrix = BlockMatrix(pattern.indptr, pattern.indices, block)
    matrix.values[:] = rng.normal(size=matrix.values.shape) / block
    matrix.values[pattern.tocoo().row == pattern.indices] += 4 * np.eye(block)[::-1]  # must pivot
    return matrix, pattern


def dense_ilu(matrix, pattern, levels, block):
    """Return LU by Algorithm 10.5 of Saad's Iterative Methods for Sparse Linear Systems."""
    level = np.where(pattern, 0, np.inf)
    for i in range(SITES):
        for k in range(i):
            if level[i, k] <= levels:
                level[i, k + 1 :] = np.minimum(level[i], level[i, k] + level[k] + 1)[k + 1 :]
        level[i, level[i] > levels] = np.inf
    kept, upper = np.kron(level <= levels, np.ones((block, block))), matrix.copy()
    lower = np.eye(len(matrix))
    for end in range(block, len(matrix), block):
        pivot = slice(end - block, end)
        lower[end:, pivot] = upper[end:, pivot] @ np.linalg.inv(upper[pivot, pivot])
        upper[end:] -= kept[end:] * (lower[end:, pivot] @ upper[pivot])
    return lower @ upper


@pytest.mark.parametrize(("block", "levels"), [(3, 0), (6, 1), (10, 1), (12, SITES)])
def test_block_ilu_keeps_the_fill_of_its_level(block, levels):
    rng = np.random.default_rng(block)
    matrix, pattern = random_matrix(rng, block)
    order, shift = rng.permutation(SITES), rng.random((SITES, block), np.float32)
    factors = IncompleteLU(matrix, pattern, order, levels)
    factors.factorise(shift)
    rows = (block * order[:, None] + np.arange(block)).ravel()
    shifted = (dense(pattern, matrix.values) + np.diag(shift.ravel()))[np.ix_(rows, rows)]
    product = dense_ilu(shifted, pattern.toarray()[np.ix_(order, order)], levels, block)
    assert np.allclose(product, shifted) == (levels == SITES)
    right_side = rng.normal(size=(SITES, block)).astype(np.float32)
    expected = np.linalg.solve(product, right_side.ravel()[rows])
    assert factors.solve(right_side, SITES).ravel()[rows] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("block", [3, 6, 10])
def test_a_ranks_rows_of_the_coarse_matrix(block):
    rng, own = np.random.default_rng(block), slice(2, 7)
    matrix, pattern = random_matrix(rng, block)
    weights = sparse.random(SITES, 9, 0.3, "csr", np.float32, rng)
    diagonal = BlockMatrix.diagonal(SITES, block)
    halves = rng.normal(size=diagonal.values.shape) / block
    diagonal.values[:] = halves + halves.swapaxes(1, 2)
    product = (weights.T @ pattern @ weights).tocsr()[own].sorted_indices()
    left, right = (rng.normal(size=(n, block, block)).astype(np.float32) for n in product.shape)

    coarse = np.empty((product.nnz, block, block), np.float32)
    matrix.galerkin(diagonal, weights, own.start, product, coarse)
    scale_blocks(left, product, right, coarse)
    sides, spread = block_diag(*diagonal.values), np.kron(weights.toarray(), np.eye(block))
    whole = spread.T @ sides @ dense(pattern, matrix.values) @ sides @ spread
    expected = block_diag(*left).T @ whole[own.start * block : own.stop * block]
    assert dense(product, coarse) == pytest.approx(expected @ block_diag(*right).T, abs=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_answer_of_an_lu_in_few_iterations(case, tmp_path, monkeypatch):
    check_against_lu(case, tmp_path, monkeypatch)


def iterations(folder, refine):
    found = solve(folder, mesh={"refine": refine}, solver={"preset": "multigrid"}, **THROAT)
    return iterations_a_step(found)


def test_iterations_do_not_grow_with_the_mesh(tmp_path):
    assert iterations(tmp_path, 4) < 1.5 * iterations(tmp_path, 2)


def test_unstable_factors_are_made_again_with_a_larger_shift(tmp_path, monkeypatch):
    usual = iterations(tmp_path, 3)
    monkeypatch.setattr(smoother, "SHIFTS", [(-0.3, 0.0, 60), *smoother.SHIFTS])
    assert iterations(tmp_path, 3) < 1.5 * usual
