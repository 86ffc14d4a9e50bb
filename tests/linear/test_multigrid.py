"""Multigrid: its kernels against dense algebra, its answers against an LU's, and its iterations."""

import numpy as np
import pytest
from multigrid_cases import CASES, THROAT, check_against_lu, iterations_a_step
from scipy import sparse
from scipy.linalg import block_diag
from small_jobs import solve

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


def dense_ilu(matrix, pattern, of_own, of_dropped):
    """Return LU with one level of fill, eliminating one column of blocks after another."""
    block, lower, upper = len(of_own), np.eye(len(matrix)), matrix.copy()
    filled = pattern + np.tril(pattern, -1).astype(int) @ np.triu(pattern, 1) > 0
    kept = np.kron(filled, np.ones((block, block)))
    for end in range(block, len(matrix) + 1, block):
        pivot = slice(end - block, end)
        dropped = (upper * (1 - kept))[pivot].reshape(block, SITES, block).diagonal(0, 0, 2)
        own = np.abs(upper[pivot, pivot].diagonal())
        upper[pivot, pivot] += np.diag(of_own * own + of_dropped * np.abs(dropped).sum(axis=0))
        upper[pivot] *= kept[pivot]
        lower[end:, pivot] = (kept * upper)[end:, pivot] @ np.linalg.inv(upper[pivot, pivot])
        upper[end:] -= lower[end:, pivot] @ upper[pivot]
    return lower @ upper


@pytest.mark.parametrize("block", [3, 6, 10])
def test_block_ilu_keeps_one_level_of_fill_and_makes_up_for_the_rest(block):
    rng = np.random.default_rng(block)
    matrix, pattern = random_matrix(rng, block)
    order, shares = rng.permutation(SITES), rng.random((2, block), np.float32)
    shares[1] *= 300  # so that it stands out from the rounding to 16 bits
    factors = IncompleteLU(matrix, order)
    factors.factorise(*shares)
    rows = (block * order[:, None] + np.arange(block)).ravel()
    ordered = (
        dense(pattern, matrix.values)[np.ix_(rows, rows)],
        pattern.toarray()[np.ix_(order, order)],
    )
    right_side = rng.normal(size=(SITES, block)).astype(np.float32)
    expected, uncompensated = (
        np.linalg.solve(dense_ilu(*ordered, shares[0], of_dropped), right_side.ravel()[rows])
        for of_dropped in (shares[1], 0)
    )
    found = np.ones_like(right_side)
    factors.add_solution(right_side, found)
    assert found.ravel()[rows] - 1 == pytest.approx(expected, abs=2e-3)
    assert uncompensated != pytest.approx(expected, abs=2e-2)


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
