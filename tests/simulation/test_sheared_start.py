"""Fast elastic flows settle in pseudo-time, from the flow of their own steady shear curve."""

import meshing
import numpy as np
import pytest
from small_jobs import duct, fluid, force, mode, solve

from hpcsolver.nonlinear import pseudo_time


def tapered(points):
    x, y = points.T
    return np.column_stack([x, y * np.interp(x, [-2, 0], [4, 1])])


def die(folder):
    """A melt with no solvent, at a Weissenberg number of about 50 in the land."""
    return solve(
        folder,
        meshing.rectangle(16, 3, x=(-4, 4)).mapped(tapered),
        fluid=fluid(mode("giesekus", 1, 10, alpha=0.01), solvent_viscosity=0),
        boundary=duct({"type": "inflow", "flow_rate": 2}),
        monitor={"drag": force("top"), "flow": {"type": "flow-rate", "boundary": "right"}},
    )


def test_it_finds_the_flow_of_the_ramp_in_one_solve(tmp_path, monkeypatch):
    settled = die(tmp_path)
    monkeypatch.setattr(pseudo_time, "FAST", np.inf)
    ramped = die(tmp_path)
    assert len(settled.summary["steps"]) == 1 < len(ramped.summary["steps"])
    for name, values in ramped.monitors.items():
        assert settled.monitors[name] == pytest.approx(values, rel=1e-6)


def test_a_flow_that_does_not_settle_takes_the_ramp(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(pseudo_time, "MOST_STEPS", 1)
    assert die(tmp_path).monitors["flow"] == pytest.approx([2])
    assert "did not settle. Starting from rest" in capfd.readouterr().out


def driven(folder, land, pressure):
    return solve(
        folder,
        meshing.rectangle(2 * (4 + land), 3, x=(-4, land)).mapped(tapered),
        fluid=fluid(mode("giesekus", 1, 10, alpha=0.1), solvent_viscosity=0),
        boundary=duct({"type": "inflow", "pressure": pressure}),
        monitor={"flow": {"type": "flow-rate", "boundary": "right"}},
    )


def test_a_pressure_drives_the_flow_of_the_ramp(tmp_path, monkeypatch):
    settled = driven(tmp_path, 30, 8)
    monkeypatch.setattr(pseudo_time, "FAST", np.inf)
    ramped = driven(tmp_path, 30, 8)
    assert len(settled.summary["steps"]) == 1 < len(ramped.summary["steps"])
    assert settled.monitors["flow"] == pytest.approx(ramped.monitors["flow"], rel=1e-6)


def test_a_flow_that_the_pressure_hardly_decides_is_not_trusted(tmp_path):
    """The wall stress of so short a land is near its limit, and the mesh has several solutions."""
    summary = driven(tmp_path, 4, 1.5).summary
    assert summary["balances"][0]["estimated_error"] > 0.3
    assert any("too coarse" in warning for warning in summary["warnings"])
