"""The developed flows by which `ordinary/jobs.py --process` judges, against closed forms."""

import math

import pytest

from benchmarks.ordinary.conditions import Heat, Law, ProcessFlow, ProcessFluid, Slip


def test_a_power_law_in_a_slit():
    fluid = ProcessFluid(0, 0, (), Law("power-law", 3, 1, 0.2))
    rate = (2 + 1 / 0.2) * 5 / 0.1
    assert ProcessFlow.at_speed(fluid, 0.1, False, 5).wall_stress == pytest.approx(
        3 * rate**0.2, rel=1e-4
    )


@pytest.mark.parametrize("stress", [0.9, 1.25, 10])
def test_a_bingham_paste_that_slips_in_a_pipe(stress):
    fluid = ProcessFluid(0, 0, (), Law("herschel-bulkley", 1, 1, 1), Slip(0.1, 2, 0.5))
    plug = min(1 / stress, 1)
    buckingham = stress / 4 * (1 - 4 * plug / 3 + plug**4 / 3)
    flow = ProcessFlow.at_speed(fluid, 1, True, buckingham + 0.1 * (stress - 0.5) ** 2)
    assert flow.wall_stress == pytest.approx(stress, rel=1e-4)


def test_the_warming_of_a_newtonian_fluid_far_down_a_pipe():
    flow = ProcessFlow.at_speed(ProcessFluid(2, 3, ()), 1, True, 5)
    # Brinkman's profile is μU²/k (1 - r⁴), and the dissipation grows as r².
    assert flow.warming(Heat(7, 1, math.inf), 1e3) == pytest.approx(3 * 5**2 / 7 / 2, rel=1e-3)
    # An insulated pipe keeps all the work of the pressure.
    expected = flow.pressure_gradient * 1e5 / 2
    assert flow.warming(Heat(7, 1, 0), 1e5) == pytest.approx(expected, rel=1e-3)
