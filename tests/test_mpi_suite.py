"""The tests of tests/mpi, on two and on three ranks."""

import re
from pathlib import Path

import pytest


@pytest.mark.timeout(700)
@pytest.mark.parametrize("ranks", [2, 3])
def test_mpi_tests_pass_on_every_rank_and_none_is_skipped(python, ranks):
    tests = Path(__file__).parent / "mpi"
    options = ["--with-mpi", "-q", "--color=no", "-p", "no:cacheprovider"]
    done = python("-m", "pytest", *options, tests, ranks=ranks, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(re.findall(r"\d+ passed", done.stdout)) == ranks, done.stdout
    assert not re.search(r"\d+ (skipped|deselected)", done.stdout), done.stdout
