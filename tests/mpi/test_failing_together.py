"""An error that one rank finds reaches them all."""

import pytest

from hpcsolver.errors import ConvergenceError, InputError
from hpcsolver.runtime.parallel import on_root, together


def test_the_last_ranks_error_is_raised_on_all(comm):
    with pytest.raises(ConvergenceError, match=f"on rank {comm.size - 1}"), together(comm):
        if comm.rank == comm.size - 1:
            raise ConvergenceError(f"NaN on rank {comm.rank}")


def test_the_roots_result_or_error_reaches_all(comm):
    def refuse():
        raise InputError("no such file")

    assert on_root(comm, lambda: f"from {comm.rank}") == "from 0"
    with pytest.raises(InputError, match="no such file"):
        on_root(comm, refuse)
