"""A user's model cannot change or replace another unnoticed."""

from pathlib import Path

import numpy as np
import pytest
from stored import JOB, contents, run

import hpcsolver
from hpcsolver.errors import InputError
from hpcsolver.physics.models import MODELS

MINE = JOB.replace('"oldroyd-b"', '"mine"\nalpha = "(Wi - 1) / 10"')
LONGER = MINE.replace("3]", "3, 4]")


@pytest.fixture(autouse=True)
def forget_new_models():
    before = dict(MODELS)
    yield
    MODELS.clear()
    MODELS.update(before)


def define(square=lambda e: e @ e, spring=lambda e: e, default=1.0):
    class Mine(hpcsolver.Model):
        name = "mine"
        alpha: float
        factor: float = default

        def relaxation(self, conformation):
            stretch = conformation - np.eye(3)
            return stretch + self.factor * self.alpha * square(stretch)

        def stress(self, conformation):
            return spring(conformation - np.eye(3))


@pytest.mark.parametrize(
    "change", [{"square": lambda e: e * e}, {"spring": lambda e: 1.000001 * e}, {"default": 2.0}]
)
def test_changed_equations_are_not_resumed(comm, tmp_path, change):
    define()
    run(comm, tmp_path, MINE)
    before = contents(tmp_path)
    define(**change)
    with pytest.raises(InputError, match="equations of the model 'mine' have changed"):
        run(comm, tmp_path, LONGER, resume=True)
    assert contents(tmp_path) == before
    define(square=lambda e: (e + np.eye(3)) @ e - e)  # the same in other words
    assert run(comm, tmp_path, LONGER, resume=True).rows == 4


def test_a_class_that_replaces_a_built_in_model_is_named(cli, tmp_path, capfd):
    job = Path(__file__).parents[1] / "format-1" / "sweep.toml"
    assert hpcsolver.run(job, tmp_path / "built-in").summary["warnings"] == []

    class Faster(hpcsolver.Model):
        name = "Oldroyd_B"

        def relaxation(self, conformation):
            return 2 * (conformation - np.eye(3))

    result = hpcsolver.run(job, tmp_path / "own")
    assert result.monitors["shear"] == pytest.approx(0.25)
    assert "Faster replaces the built-in model 'Oldroyd_B'" in capfd.readouterr().out
    assert "Faster replaces" in cli("rheometer", job, "-o", tmp_path / "measured").stdout
    with pytest.raises(InputError, match="equations of the model 'oldroyd-b'"):
        hpcsolver.run(job, tmp_path / "built-in", resume=True)
