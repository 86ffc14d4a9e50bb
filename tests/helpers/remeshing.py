"""The start-up of shear in a tiny periodic gap, with an analysis that halves its cells."""

from pathlib import Path

import numpy as np
import pytest

from hpcsolver.analyses.analysis import Analysis, Findings, NewMesh
from hpcsolver.analyses.meshes import Meshes
from hpcsolver.job.schema import Job

JOB = Path(__file__).parents[1] / "format-1" / "transient.toml"


def refine_at(monkeypatch, *times):
    class Halving(Analysis):
        def examine(self, solved):
            if not np.isclose(solved.value, times).any():
                return Findings()
            return Findings(wish=NewMesh(Meshes(self.run).halved(), solved.restart))

    monkeypatch.setattr(Job, "analyses", lambda _: (Halving,))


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
