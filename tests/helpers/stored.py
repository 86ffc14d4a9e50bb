"""Results written without a solver: small curved meshes that carry fields known in closed form."""

from itertools import permutations, product
from pathlib import Path

import numpy as np

from hpcsolver.elements.simplex import simplex
from hpcsolver.job.reading import parse_job
from hpcsolver.job.resuming import origin_of
from hpcsolver.mesh.part import Part
from hpcsolver.storage.checkpoint import Checkpoint
from hpcsolver.storage.store import Store

JOB = """
[mesh]
file = "/nowhere/box.msh"
[fluid]
density = 0
solvent_viscosity = 0.5
[[fluid.mode]]
model = "oldroyd-b"
viscosity = 0.5
relaxation_time = "Wi"
[boundary.floor]
type = "wall"
[sweep]
Wi = [1, 2, 3]
[monitor.K]
type = "integral"
expression = "p"
"""


def bend(points):
    """A quadratic map, which the cells follow exactly: the floor becomes y = 0.3 x^2."""
    bent = np.array(points, dtype=float)
    bent[..., 1] += 0.3 * bent[..., 0] ** 2
    return bent


def exact(points, value):
    """Fields that the curved elements hold exactly: quadratic in the unbent coordinates."""
    x, y = points[:, 0], points[:, 1] - 0.3 * points[:, 0] ** 2
    fields = {"u_x": value * y * (1 - y), "u_y": x * y, "p": value - x + points[:, -1]}
    fields |= {"T_xx": value * y**2, "T_xy": x - y, "T_yy": x**2, "T_zz": 0 * x}
    if points.shape[1] == 3:
        fields |= {"u_z": 0.01 * points[:, 2] * x, "T_xz": x, "T_yz": y}
    return fields


def box_part(comm, dim=2, order=2, n=3, floor="floor"):
    """The bent unit box, with its cells dealt out like cards and its local nodes backwards."""
    paths = [
        np.cumsum([[0] * dim, *np.eye(dim, dtype=int)[list(p)]], 0)
        for p in permutations(range(dim))
    ]
    corners = np.array(list(product(range(n), repeat=dim)))
    vertices = (corners[:, None, None] + paths).reshape(-1, dim + 1, dim)
    flipped = np.linalg.det(vertices[:, 1:] - vertices[:, :1]) < 0
    vertices[flipped, :2] = vertices[flipped, 1::-1]
    element, shape = simplex(dim, order), (n * order + 1,) * dim
    lattice = element.lattice @ vertices
    cells = np.ravel_multi_index(np.moveaxis(lattice, -1, 0), shape)
    owner = np.zeros(np.prod(shape), dtype=int)
    owner[cells] = np.arange(len(cells))[:, None] % comm.size
    mine = np.arange(comm.rank, len(cells), comm.size)
    ascending, local = np.unique(cells[mine], return_inverse=True)
    node_ids, local = ascending[::-1], len(ascending) - 1 - local.reshape(len(mine), -1)
    on_floor = (lattice[mine][:, element.facet_nodes, 1] == 0).all(axis=2)
    return Part(
        dim=dim, order=order, axisymmetric=False, cells=local, cell_ids=mine,
        geometry=bend(simplex(dim, 2).lattice @ vertices[mine] / (2 * n)),
        points=bend(np.column_stack(np.unravel_index(node_ids, shape)) / (n * order)),
        node_ids=node_ids, owns_node=owner[node_ids] == comm.rank,
        sites=None, owned_sites=0, ghost_sites=None,
        facets={floor: np.argwhere(on_floor)}, contacts={}, surfaces={},
        total_cells=len(cells), total_nodes=len(owner), total_sites=len(owner),
        bounds=None, volume=1.0, areas={}, digest=f"box {dim} {order} {n}",
    )  # fmt: skip


def open_store(comm, directory, text=JOB, part=None, path=None, **how):
    job = parse_job(text, path)
    return Store(comm, directory, origin_of(job), part or box_part(comm), unknowns=1, **how)


def commit(store, value, checkpoint=True):
    points = store.part.points
    step = {"value": value, "newton_iterations": 2, "linear_iterations": np.int64(7)}
    step |= {"residual": 1e-9, "seconds": 0.1, "residuals": [1, 1e-4, 1e-9]}
    state = Checkpoint({"state": value * points}, {"value": value})
    store.commit(
        value,
        row=[value, *[value / 3] * (len(store.columns) - 1)],
        fields=exact(points, value),
        steps=[step | {"krylov_iterations": [3, 4]}],
        checkpoint=state if checkpoint else None,
    )


def run(comm, directory, text=JOB, **how):
    """Do what a sweep does with its store."""
    with open_store(comm, directory, text, **how) as store:
        for value in parse_job(store.text).sweep_values[store.rows :]:
            commit(store, value)
        store.finish("converged", seconds={"assembly": 1.0 + comm.rank, "output": 0.5})
    return store


def contents(directory):
    return {path.name: path.read_bytes() for path in Path(directory).iterdir() if path.is_file()}
