"""Every preset against a dense solve, for J, its transpose, and J + σM."""

from contextlib import closing

import numpy as np
import pytest
from flows import dense, equations_of, flow_on, linear_solver, solution
from small_jobs import duct, fluid, mode, throat

from hpcsolver.fem.operator import Operator
from hpcsolver.linear import multigrid


def check_against_dense(preset, comm, monkeypatch):
    monkeypatch.setattr(multigrid, "COARSEST", 60)  # so that a small mesh has several levels
    material = fluid(mode(relaxation_time=0.2), density=2)
    with closing(flow_on(throat(), comm, fluid=material, boundary=duct())) as flow:
        equations = equations_of(flow)
        state = solution(equations, flow.at_rest())
        jacobian, mass, fixed = (
            dense(Operator(equations, state, *weights)) for weights in [(1, 0), (0, 1), (0, 0)]
        )
        shifted = 0.5 * jacobian + 3 * mass - 2.5 * fixed  # each has the constraints' rows
        right_side = np.random.default_rng(comm.rank).normal(size=state.shape)
        whole = np.concatenate(comm.allgather(right_side)).ravel()
        with linear_solver(flow, preset, subdomains=2) as linear:
            for matrix, weights in [(jacobian, (1, 0)), (shifted, (0.5, 3))]:
                operator = Operator(equations, state, *weights)
                for solve, exact in [(linear.solve, matrix), (linear.solve_transposed, matrix.T)]:
                    found = np.concatenate(comm.allgather(solve(operator, right_side, 1e-10)))
                    expected = np.linalg.solve(exact, whole)
                    assert found.ravel() == pytest.approx(expected, abs=1e-7 * abs(expected).max())
            if preset == "reused-lu":  # each transpose took the factors that were there
                assert linear.setups == 2 and linear.iterations <= 16
