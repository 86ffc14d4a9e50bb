"""Reference elements and quadrature against closed forms."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest

from hpcsolver.elements.quadrature import quadrature
from hpcsolver.elements.simplex import simplex


@pytest.mark.parametrize(("dim", "degree"), [(1, 4), (1, 8), (2, 5), (2, 6), (2, 8), (3, 5)])
def test_quadrature_integrates_every_monomial_of_its_degree(dim, degree):
    points, weights = quadrature(dim, degree)
    for powers in product(range(degree + 1), repeat=dim):
        if sum(powers) <= degree:
            exact = prod(map(factorial, powers)) / factorial(sum(powers) + dim)
            assert weights @ np.prod(points**powers, axis=1) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 3), (2, 4), (3, 2)])
def test_element_reproduces_a_polynomial_and_its_derivatives(dim, order):
    element, slope = simplex(dim, order), np.arange(1.0, dim + 1)
    points = np.random.default_rng(0).random((5, dim)) / dim
    nodal, s = (1 + element.nodes @ slope) ** order, 1 + points @ slope
    first, second = order * s ** (order - 1), order * (order - 1) * s ** (order - 2)
    assert np.allclose(element.values(points) @ nodal, s**order)
    assert np.allclose(element.gradients(points) @ nodal, np.outer(first, slope))
    assert np.allclose(
        element.hessians(points) @ nodal, second[:, None, None] * np.outer(slope, slope)
    )


@pytest.mark.parametrize(("dim", "order"), [(2, 2), (2, 4), (3, 2)])
def test_facet_nodes_lie_where_the_facet_puts_them(dim, order):
    element = simplex(dim, order)
    for facet, nodes in enumerate(element.facet_nodes):
        assert np.allclose(
            element.on_facet(facet, simplex(dim - 1, order).nodes), element.nodes[nodes]
        )
