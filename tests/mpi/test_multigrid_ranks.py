"""Multigrid with its levels shared between ranks, and gathered on the first."""

import pytest
from multigrid_cases import CASES, THROAT, check_against_lu, iterations_a_step
from small_jobs import solve, solve_alone


@pytest.mark.parametrize("case", CASES)
def test_it_gives_the_answer_of_an_lu_in_few_iterations(comm, case, shared_path, monkeypatch):
    check_against_lu(case, shared_path, monkeypatch, comm)


def test_iterations_do_not_grow_with_the_ranks(comm, shared_path):
    job = THROAT | {"mesh": {"refine": 3}, "solver": {"preset": "multigrid"}}
    alone = solve_alone(shared_path, comm, **job)
    together = solve(shared_path, comm=comm, **job)
    assert iterations_a_step(together) < 1.5 * iterations_a_step(alone)
