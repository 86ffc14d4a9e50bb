"""Finds most of a 3D mesh before the job's own fluid is solved, and with no halved mesh.

Each *sketch* solves the fluid's stand-in. The self-check says where its error is, and the second
derivatives of the velocity say across what: they give the cells their shapes.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcsolver.analyses.adapt.stand_in import solution, stand_in
from hpcsolver.analyses.analysis import Findings, NewMesh, Run
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.elements.simplex import Floats
from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.fem import nodal
from hpcsolver.fem.flow import Flow
from hpcsolver.fem.shear import passage_rate
from hpcsolver.mesh.mesh import Mesh
from hpcsolver.planning.estimate import Plan

CAUTION = 1.25  # the self-check's error over that of [adapt], on meshes of long cells
FINEST = 0.025  # an error below which the monitors, and not the power, should shape the mesh
MOST_UNKNOWNS = 1.2e6  # of the job's own fluid, beyond which they should too
HALVED = 12  # the memory that an estimate takes, over that of solving the stand-in
SMALL = 1e5  # unknowns, with which a mesh that is good enough is not worth replacing
SKETCHES = 5  # at most. The cells take two or three to find their shapes
RATE = 0.7  # the power of the number of cells with which the error falls, as measured in dies
GROWTH = 0.4, 2.5  # of that number, from one sketch to the next

Sketch = dict[str, Any]  # an entry of `sketches` in summary.json


def sketched(run: Run, meshes: Meshes) -> Findings:
    """Return the wish for a better first mesh, if there is one. Collective."""
    job, plan = run.ready.job, run.ready.plan
    assert job.adapt is not None
    goal = max(CAUTION * job.adapt.tolerance, FINEST)
    most = min(job.adapt.max_unknowns or np.inf, MOST_UNKNOWNS, _room(plan) * plan.unknowns)
    made: list[tuple[Mesh | None, Sketch]] = []
    try:
        for mesh, now in _sketches(run, meshes, goal, most):
            error = f"off by about {now['estimated_error']:.1%}"
            run.log.line(f"Sketch {len(made)}: {now['cells']} cells, {error}")
            made.append((mesh, now))
    except (ConvergenceError, InputError) as failure:
        run.log.line(f"No further sketch was made: {failure}")

    def rank(number: int) -> tuple[float, ...]:
        error, unknowns = (made[number][1][key] for key in ("estimated_error", "unknowns"))
        return max(unknowns, most), max(error, goal), unknowns

    best, wish = min(range(len(made)), key=rank, default=0), None
    if best:
        wish = NewMesh(made[best][0], None, f"Going on with sketch {best}.")
    return Findings(lists={"sketches": [now for _, now in made]}, wish=wish)


def _sketches(
    run: Run, meshes: Meshes, goal: float, most: float
) -> Iterator[tuple[Mesh | None, Sketch]]:
    """Yield the job's own mesh, and then others that come nearer to an error, within a size."""
    job, width = run.ready.job, run.ready.plan.layout.width
    mesh, value, rate = meshes.stored(0), next(iter(job.sweep_values), None), 0.0
    for number in range(SKETCHES):
        with meshes.beside(stand_in(job, value, rate), mesh) as ready:
            if not (solved := solution(ready, None, run.pause)):
                return
            flow, cells, unknowns = ready.flow, ready.plan.cells, ready.plan.sites * width
            balance = ready.gauge.balance(solved.equations, solved.state)
            error, rate = balance.figures["estimated_error"], passage_rate(flow, solved.state)
            now = {"cells": cells, "unknowns": unknowns, "estimated_error": error}
            yield mesh, now | {"monitors": ready.gauge.measure(solved.equations, solved.state)[1]}

            most = min(most, _room(ready.plan) / HALVED * unknowns)
            growth = max((error / (0.9 * goal)) ** (1 / RATE), min(1, 0.8 * SMALL / unknowns))
            growth = float(np.clip(min(growth, most / unknowns), *GROWTH))
            is_small = error <= goal and unknowns < min(SMALL, most)
            is_shaped = number >= 2 and 0.7 < growth < 1.2 and unknowns <= most
            if is_small or is_shaped or most < unknowns / 10 or not rate or number == SKETCHES - 1:
                return
            by_cell = balance.shares, _bends(flow, solved.state)
            mesh = meshes.sketch(flow, mesh, by_cell, growth * cells, most / unknowns * cells)


def _room(plan: Plan) -> float:
    """Return by what factor a mesh may grow within the memory."""
    fitting = (g for g in np.geomspace(1e5, 1, 80) if (grown := plan.grown(g)).fits(grown.method))
    return float(next(fitting, 1))


def _bends(flow: Flow, state: Floats) -> Floats:
    """Return Σ H Hᵀ for each cell, where H holds the second derivatives of a component of u.

    H is averaged round the vertices first, since its errors have both signs.
    """
    part, vertices = flow.part, flow.geometry.sites[:, :4]
    velocity = nodal.by_node(flow, state[:, 0, flow.layout.velocity])[part.cells]
    inverse = np.linalg.inv(part.geometry[:, 1:4] - part.geometry[:, :1])[:, None]
    second = np.einsum("abn,cni->ciab", part.element.hessians(np.zeros((1, 3)))[0], velocity)
    second = inverse @ second @ inverse.swapaxes(2, 3)
    volumes = flow.geometry.volumes[:, None] * np.ones(4)
    sums = flow.halo.at_sites(vertices, volumes[..., None] * second.reshape(-1, 1, 27))[vertices]
    means = (sums / flow.halo.at_sites(vertices, volumes)[vertices, None]).mean(axis=1)
    means = means.reshape(second.shape)
    return np.asarray((means @ means).sum(axis=1))
