"""The start-up of shear in a tiny periodic gap, by a solver that halves its cells on the way."""

from pathlib import Path

import numpy as np
import pytest

from hpcsolver.mesh.refine import refine
from hpcsolver.simulation.new_mesh import NewMesh
from hpcsolver.simulation.recorder import Recorder

JOB = Path(__file__).parents[1] / "format-1" / "transient.toml"


def refine_at(monkeypatch, *times):
    record = Recorder.record

    def record_and_ask(self, solved, restart, row, frame):
        record(self, solved, restart, row, frame)
        if np.isclose(solved.value, times).any():
            mesh = refine(self.store.whole_mesh()) if self.flow.comm.rank == 0 else None
            level = self.flow.layout.to_coordinates(solved.equations.fluid, solved.state[:, -1])
            raise NewMesh(mesh, level, restart[1])

    monkeypatch.setattr(Recorder, "record", record_and_ask)


def assert_exact(result, end, factors):
    """`factors` are the cells of each frame, over those of the first."""
    t = np.arange(1, round(10 * end) + 1) / 10
    assert result.monitors["t"] == pytest.approx(t)
    assert result.monitors["shear"] == pytest.approx(0.5 * (1 - np.exp(-t)), abs=1e-3)
    frames = [result.frame(value) for value in result.values]
    assert [len(frame.cells) / len(frames[0].cells) for frame in frames] == factors
    for t, frame in zip(result.values, frames, strict=True):
        # New nodes also show the error of the first mesh between its own nodes.
        expected = frame.points[:, 1] * np.exp(-t) + 1 - (1 + t) * np.exp(-t)
        assert result.field("T_xx", t) == pytest.approx(expected, abs=2e-3)
        assert result.sample(frame.points, "T_xx", t)["T_xx"] == pytest.approx(expected, abs=2e-3)
        assert result.field("shear_rate", t) == pytest.approx(1, abs=1e-3)
