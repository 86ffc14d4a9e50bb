"""An operator as a PETSc matrix: one that only multiplies, or one that holds all its entries."""

from typing import Any

import numpy as np

from hpcsolver.elements.simplex import Integers
from hpcsolver.fem.halo import Halo
from hpcsolver.fem.operator import Operator
from hpcsolver.runtime.parallel import refuse_overflow


def neighbours(cells: Integers, count: int) -> tuple[Integers, Integers]:
    """Return, in sorted order, every two of the `count` sites that share a cell."""
    pairs = (cells[:, :, None].astype(np.int64) * count + cells[:, None, :]).ravel()
    pairs.sort()
    return np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], count)


def block_matrix(halo: Halo, cells: Integers, block: int) -> Any:
    """Return a block matrix with room for every two sites that share a cell."""
    petsc = halo.petsc
    halo.check_width(block)
    rows, columns = neighbours(cells, halo.local)
    counts = [np.bincount(rows[keep], minlength=halo.local) for keep in (columns < halo.owned, ...)]
    inner, outer = counts[0].astype(float), (counts[1] - counts[0]).astype(float)
    # What a neighbour adds to a row may fall on either side of the rank's own columns.
    inner[halo.owned :] = outer[halo.owned :] = counts[1][halo.owned :]
    limits = [halo.owned, halo.total - halo.owned]
    room = np.minimum(halo.summed(np.stack([inner, outer], axis=1)), limits).astype(petsc.IntType)
    entries = int(room.sum(axis=0, dtype=np.int64).max()) * block**2
    refuse_overflow(halo.comm, entries, halo.largest_index, "entries of the Jacobian")
    size = (halo.owned * block, None)
    matrix = petsc.Mat().createBAIJ(
        (size, size), block, nnz=(room[:, 0].copy(), room[:, 1].copy()), comm=halo.comm
    )
    matrix.setOption(petsc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    return matrix


def assemble(matrix: Any, operator: Operator) -> None:
    """Make a matrix from `block_matrix` or `product_matrix` stand for an operator. Collective."""
    matrix.setAttr("operator", operator)
    if matrix.getType() == "python":
        matrix.getPythonContext().take(operator)
        matrix.assemble()  # which tells PETSc that it has changed
        return
    halo = operator.equations.flow.halo
    matrix.zeroEntries()
    own_block = matrix.getDiagonalBlock()  # far quicker to fill than the distributed matrix
    for sites, matrices in operator.element_matrices():
        inner = sites.max() < halo.owned
        numbers = sites if inner else halo.global_sites[sites]
        numbers = numbers.astype(halo.petsc.IntType, copy=False)
        target = own_block if inner else matrix
        target.setValuesBlockedRCV(numbers, numbers, matrices, halo.petsc.InsertMode.ADD_VALUES)
    matrix.assemble()


def product_matrix(halo: Halo, block: int) -> Any:
    """Return a matrix that holds no entries, and leaves its products to the operator."""
    halo.check_width(block)
    size = (halo.owned * block, None)
    matrix = halo.petsc.Mat().createPython((size, size), _Products(), halo.comm)
    matrix.setUp()
    return matrix


class _Products:
    def __init__(self) -> None:
        self.transposed: Any = None  # assembled, since the kernels multiply only from the right

    def take(self, operator: Operator) -> None:
        if operator.is_transposed:
            flow = operator.equations.flow
            if self.transposed is None:
                self.transposed = block_matrix(flow.halo, flow.geometry.sites, flow.layout.block)
            assemble(self.transposed, operator)

    def mult(self, matrix: Any, vector: Any, product: Any) -> None:
        operator: Operator = matrix.getAttr("operator")
        if operator.is_transposed:
            self.transposed.mult(vector, product)
            shape = operator.state.shape
            operator.add_couplings(vector.array_r.reshape(shape), product.array.reshape(shape))
            return
        with np.errstate(all="ignore"):  # what is not finite ends FGMRES
            found = operator.times(vector.array_r.reshape(operator.state.shape))
        product.array_w[:] = found.ravel()

    def destroy(self, _matrix: Any) -> None:
        if self.transposed is not None:
            self.transposed.destroy()


def operator_of(pc: Any) -> Operator:
    """Return what the matrix of a PETSc preconditioner stands for."""
    return pc.getOperators()[1].getAttr("operator")
