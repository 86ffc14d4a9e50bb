"""Manufactured solutions on curved cells converge at the order that theory gives.

The forcing comes from the equation for C, by finite differences, so it shares nothing with the
log-conformation algebra under test. With elements of order k, upwinding promises k + 1/2 for Ψ
at best and k at least; the pressure of equal-order elements has k.
"""

from contextlib import closing
from dataclasses import replace

import meshing
import numpy as np
import pytest
from flows import equations_of, flow_on, solution
from small_jobs import SYMMETRY, fluid, mode

DENSITY, SOLVENT, POLYMER, RELAXATION = 2.0, 0.5, 0.5, 0.4
VELOCITY = {  # free of divergence
    2: ["1 + sin(x) * cos(y)", "0.5 - cos(x) * sin(y)"],
    3: ["1 + sin(y + z)", "0.5 + cos(x - z)", "0.7 + sin(x + y / 2)"],
    "round": ["1 + sin(x) * (1 - y^2)", "-y * cos(x) * (2 - y^2) / 4"],
}
SWIRL = "y * sin(x + y^2)"
HEAT = {"conductivity": 0.1, "specific_heat": 3}
SHIFT = {"model": "exponential", "coefficient": 0.5, "reference_temperature": 0}


class Exact:
    heated = False

    def __init__(self, flow):
        self.dim, self.expressions = flow.part.dim, flow.problem.boundaries["all"].velocity

    def u(self, x):
        columns = [expression.at({}, x) for expression in self.expressions]
        return np.pad(np.stack(columns, 1), ((0, 0), (0, 3 - self.dim)))

    def p(self, x):
        return np.sin(x.sum(axis=1))

    def psi(self, x):
        waves = np.random.default_rng(3).uniform(-1.5, 1.5, (self.dim, 3, 3))
        tensor = 0.4 * np.sin(np.tensordot(x, waves, 1) + 1)
        tensor[:, self.dim :] = tensor[:, :, self.dim :] = 0
        return tensor + tensor.swapaxes(1, 2)

    def temperature(self, x):
        return np.cos(x[:, 0] - 2 * x[:, 1]) * self.heated

    def shift(self, x):
        return np.exp(-SHIFT["coefficient"] * self.temperature(x))[:, None, None]

    def conformation(self, x):
        values, axes = np.linalg.eigh(self.psi(x))
        return axes * np.exp(values)[:, None] @ axes.swapaxes(1, 2)

    def grad(self, function, x, h=2e-3):
        stencil = {-2: 1, -1: -8, 1: 8, 2: -1}
        slopes = [
            sum(weight * function(x + k * step) for k, weight in stencil.items()) / (12 * h)
            for step in h * np.eye(self.dim)
        ]
        return np.stack(slopes + [0 * slopes[0]] * (3 - self.dim), axis=-1)

    def forcing(self, x):
        """Return the body force, the source of Ψ for the misfit of C's equation, and that of θ."""

        def stress(y):
            gradient = self.grad(self.u, y)
            polymer = POLYMER / RELAXATION * self.conformation(y)
            return SOLVENT * self.shift(y) * (gradient + gradient.swapaxes(1, 2)) + polymer

        u, gradient, c = self.u(x), self.grad(self.u, x), self.conformation(x)
        force = DENSITY * np.einsum("nij,nj->ni", gradient, u) + self.grad(self.p, x)
        force -= np.einsum("nijj->ni", self.grad(stress, x))
        misfit = np.einsum("nijk,nk->nij", self.grad(self.conformation, x), u)
        misfit += (
            (c - np.eye(3)) / (RELAXATION * self.shift(x))
            - gradient @ c
            - c @ gradient.swapaxes(1, 2)
        )
        values, axes = np.linalg.eigh(self.psi(x))
        gaps = values[:, :, None] - values[:, None, :] + 1e-300
        rotated = (
            axes.swapaxes(1, 2) @ misfit @ axes * gaps / np.expm1(gaps) / np.exp(values)[:, None]
        )
        heat = DENSITY * HEAT["specific_heat"] * np.sum(u * self.grad(self.temperature, x), axis=1)
        heat += 5 * HEAT["conductivity"] * self.temperature(x)
        heat -= np.einsum("nij,nij->n", stress(x) - POLYMER / RELAXATION * np.eye(3), gradient)
        return force, axes @ rotated @ axes.swapaxes(1, 2), heat


class Revolved(Exact):
    """An axisymmetric flow in Cartesian components, so that no hoop term is written by hand."""

    def __init__(self, flow):
        self.dim, self.swirl = 3, flow.problem.swirl

    def u(self, x):
        along, square = x[:, :1], (x[:, 1:] ** 2).sum(axis=1, keepdims=True)
        outward = -x[:, 1:] * np.cos(along) * (2 - square) / 4
        swirl = np.cross([1, 0, 0], x) * np.sin(along + square) * self.swirl
        return np.hstack([1 + np.sin(along) * (1 - square), outward]) + swirl

    def p(self, x):
        return np.sin(x[:, 0] + (x[:, 1:] ** 2).sum(axis=1))

    def psi(self, x):
        axis, radial = np.eye(3)[:1] + 0 * x, x * [0, 1, 1]
        along, square = x[:, 0, None, None], (radial**2).sum(axis=1)[:, None, None]
        pairs = [(axis, axis), (axis, radial), (radial, radial)]
        pairs += [(a, np.cross(axis, x)) for a in (axis, radial) if self.swirl]
        tensor = 0.2 * np.cos(along + square) * np.eye(3)
        for k, (a, b) in enumerate(pairs):
            tensor = tensor + 0.4 * np.sin(along - k * square + k) * a[:, None] * b[..., None]
        return tensor + tensor.swapaxes(1, 2)


def errors(grid, comm, order, axisymmetric=False, swirl=False, heated=False):
    """Return the root-mean-square nodal errors of u, p, Ψ and any θ."""
    dim = grid.points.shape[1]
    velocity = VELOCITY["round" if axisymmetric else dim] + [SWIRL] * swirl
    entry = {"type": "inflow", "velocity": velocity, "stress": "zero"}
    entry["temperature"] = "cos(x - 2 * y)" if heated else None
    axis = {"bottom": SYMMETRY} if axisymmetric else {}
    with closing(
        flow_on(
            grid.named(**{name: name if name in axis else "all" for name in grid.boundaries}),
            comm,
            {"order": order, "axisymmetric": axisymmetric, "swirl": swirl},
            fluid=fluid(mode("oldroyd-b", POLYMER, RELAXATION), density=DENSITY, shift=SHIFT),
            heat=HEAT if heated else None,
            boundary={"all": entry} | axis,
        )
    ) as flow:
        exact, layout, x = Exact(flow), flow.layout, flow.part.points
        if axisymmetric:
            exact, x = Revolved(flow), np.pad(x, ((0, 0), (0, 1)))

        exact.heated = heated

        def unknowns(*values):
            return np.column_stack(
                [layout.coordinates(*pair) for pair in zip(layout.bases, values)]
            )

        equations = equations_of(flow)
        force, *others = exact.forcing(x)
        equations.data[None].sources[:] += unknowns(force, 0 * x[:, 0], *others)[flow.part.cells][
            :, None
        ]
        expected = unknowns(exact.u(x), exact.p(x), exact.psi(x), exact.temperature(x))
        expected = layout.to_unknowns(equations.fluid, expected)[:, None]
        equations = replace(equations, given=expected[flow.constraints.sites])
        error = flow.enclosure.with_zero_mean_pressure(
            solution(equations, 0.9 * expected) - expected
        )
        return np.array(
            [np.sqrt(np.mean(error[..., group] ** 2)) for group in layout.where.values()]
        )


@pytest.mark.parametrize(("order", "cells"), [(2, 16), (4, 12)])
def test_order_on_curved_triangles(comm, order, cells):
    coarse, fine = (errors(meshing.sector(n, 2 * n), comm, order) for n in (cells, 2 * cells))
    assert (np.log2(coarse / fine) > np.array([order + 0.5, order - 0.1, order - 0.1])).all()


def test_order_with_heat(comm):
    coarse, fine = (errors(meshing.sector(n, 2 * n), comm, 2, heated=True) for n in (16, 32))
    assert (np.log2(coarse / fine) > np.array([2.5, 1.9, 1.9, 1.9])).all()


@pytest.mark.parametrize("swirl", [False, True])
def test_order_round_an_axis(comm, swirl):
    def bent(points):
        return points + 0.1 * points[:, 1:] * np.sin(2 * points[:, ::-1])

    grids = (meshing.rectangle(n, n).mapped(bent) for n in (12, 24))
    coarse, fine = (errors(grid, comm, 2, axisymmetric=True, swirl=swirl) for grid in grids)
    assert (np.log2(coarse / fine) > np.array([2.5, 1.9, 1.9])).all()


def test_order_on_curved_tetrahedra(comm):
    def bent(points):
        return points + 0.1 * np.sin(2 * np.roll(points, 1, axis=1))

    coarse, fine = (errors(meshing.box(n, n, n).mapped(bent), comm, 2) for n in (3, 6))
    assert (np.log2(coarse / fine) > np.array([2.5, 1.9, 1.9])).all()
