"""Monitors on fields that are given, so that every answer is known."""

import meshing
import numpy as np
import pytest

from hpcsolver.errors import InputError
from hpcsolver.job.problem import problem_of
from hpcsolver.job.reading import build_job
from hpcsolver.monitors.columns import Monitors, Reading
from hpcsolver.physics.fluid import Fluid


def monitors_of(part, comm, **monitors):
    job = {
        "mesh": {"file": "unread.msh", "axisymmetric": part.axisymmetric},
        "fluid": {"density": 0, "solvent_viscosity": 1},
        "boundary": {name: {"type": "wall"} for name in part.facets},
        "time": {"step": 1, "end": 1},
        "monitor": monitors,
    }
    job = build_job(job)
    return Monitors(problem_of(job), job.monitor, part, comm)


def fields_of(part, **given):
    names = ["u_x", "u_y", "u_z", "p", "T_xx", "T_xy", "T_yy", "T_zz", "T_xz", "T_yz"]
    return {name: given.get(name, 0) + np.zeros(len(part.points)) for name in names}


@pytest.mark.parametrize("order", [2, 4])
def test_points_integrals_and_extrema_in_a_pipe(comm, order):
    part = meshing.rectangle(5, 3, x=(0, 2)).part(comm, order=order, axisymmetric=True)
    x, r = part.points.T
    monitors = monitors_of(
        part,
        comm,
        point={"type": "point", "at": [0.77, 0.3], "field": "p", "scale": 2},
        corner={"type": "point", "at": [2, 1], "field": "p"},
        energy={"type": "integral", "expression": "t * u_x^2"},
        inflow={"type": "integral", "expression": "u_x * n_x", "boundary": "left"},
        area={"type": "integral", "expression": "1", "boundary": ["top", "right", "top"]},
        peak={"type": "maximum", "expression": "p", "boundary": "top"},
        least={"type": "minimum", "expression": "u_x - y"},
    )
    row = monitors(
        Reading({}, 3.0, fields_of(part, u_x=1 - r**2, p=r - (x - 0.7) ** 2), Fluid(0, 1), None)
    )
    assert list(row) == list(monitors.tables)
    expected = [2 * (0.3 - 0.07**2), -0.69, 2 * np.pi, -np.pi / 2, 5 * np.pi, 1, -1]
    assert list(row.values()) == pytest.approx(expected, rel=1e-10)


def test_traction_on_a_box_is_minus_the_integral_of_the_stress_divergence(comm):
    part = meshing.box(2, 2, 2).part(comm)
    x, y, z = part.points.T
    everywhere = {"boundary": list(part.facets), "method": "traction"}
    monitors = monitors_of(
        part,
        comm,
        **{f"F{axis}": {"type": "force", "component": axis, **everywhere} for axis in "xyz"},
        M={"type": "torque", "component": "y", "about": [0, 0, -1], **everywhere},
    )
    fields = fields_of(part, u_x=y**2, u_z=x * y, p=7 * y, T_xz=3 * x, T_yz=z, T_xx=5 * x)
    row = monitors(Reading({}, 0, fields, Fluid(0, 0.5), None))
    # ∇·σ = (6, -6, 3) throughout, and the centre is (0.5, 0.5, 1.5) from the axis.
    assert list(row.values()) == pytest.approx([-6, 6, -3, -(1.5 * 6 - 0.5 * 3)])


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        ({"type": "point", "at": [0.5, 0.5], "field": "p"}, r"m.at: \(0.5, 0.5\) is outside"),
        ({"type": "integral", "expression": "sqrt(1.9 - x)"}, "is not a finite number at x"),
    ],
)
def test_bad_monitors_fail_on_every_rank(comm, monitor, words):
    part = meshing.sector().part(comm)
    with pytest.raises(InputError, match=words):
        monitors_of(part, comm, m=monitor)(Reading({}, 0, fields_of(part), Fluid(0, 1), None))
