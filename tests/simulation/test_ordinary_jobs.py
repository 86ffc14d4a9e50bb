"""Melts in dies, in SI units, on plain meshes and with default settings."""

import math
import re

import pytest
from small_jobs import point

import hpcsolver
from benchmarks.ordinary.draw import draw_job
from benchmarks.ordinary.fluids import DevelopedFlow, Fluid, Mode
from benchmarks.ordinary.jobs import run_job
from benchmarks.ordinary.process import draw_process_job
from benchmarks.ordinary.sections import in_annulus, in_rectangles
from hpcsolver.runtime.installation import shipped

LDPE = shipped("jobs") / "ldpe" / "job.toml"


@pytest.mark.parametrize("number", [7, 21, 36, 42, 51, 61, 72])
def test_a_random_job_is_right(tmp_path, number):
    verdict = run_job(draw_job(1, number), tmp_path)
    assert verdict.outcome == "right", verdict


def test_a_gel_that_a_pressure_pushes_into_a_die_as_a_sliding_solid(tmp_path):
    verdict = run_job(job := draw_process_job(1, 17), tmp_path)
    assert (job.fluid.modes[0].model, job.drive) == ("saramito", "pressure")
    assert verdict.outcome == "right" and not verdict.warned, verdict


def test_the_polyethylene_reaches_production_rates(tmp_path, capfd):
    result = hpcsolver.run(LDPE, tmp_path)
    # Giesekus's closed form for an endless pipe. At the higher rates this land is too short.
    developed = [3258, 7481, 16516, 30932, 56850, 91939, 122628]
    assert result.monitors["wall_stress"][:3] == pytest.approx(developed[:3], rel=0.005)
    assert result.monitors["wall_stress"] == pytest.approx(developed, rel=0.05)
    assert sum(step["newton_iterations"] for step in result.summary["steps"]) < 90
    logged = re.search(r"Weissenberg number ([\d.]+)", capfd.readouterr().out)
    assert float(logged[1]) == pytest.approx(4.5911, rel=0.05)


@pytest.mark.parametrize("rates", [[0.001, 1, 1000], [1000]])
def test_a_melt_of_one_mode_is_reached_over_six_decades_or_at_once(tmp_path, rates):
    mode = {"model": "giesekus", "viscosity": 1381, "relaxation_time": 4.5911, "alpha": 0.1}
    changes = {"fluid.mode": [mode], "fluid.solvent_viscosity": 300, "sweep.shear_rate": rates}
    changes |= {"monitor": {"early": point("p", 0.007, 0), "late": point("p", 0.009, 0)}}
    found = hpcsolver.run(LDPE, tmp_path, overrides=changes).monitors
    melt = Fluid(780, 300, (Mode("giesekus", 1381, 4.5911, 0.1),))
    developed = [DevelopedFlow.at_speed(melt, 5e-4, True, rate * 5e-4 / 4) for rate in rates]
    expected = [flow.wall_stress for flow in developed]
    assert (found["early"] - found["late"]) / 0.002 * 5e-4 / 2 == pytest.approx(expected, rel=0.02)


def test_the_wider_jobs_sections_give_the_closed_forms_of_a_newtonian_fluid():
    """G gap² / (μ U) is 28.454 in a square (Shah and London 1978), and Lamb's in an annulus."""
    water = Fluid(0, 1, (Mode("oldroyd-b", 1, 1),))
    assert in_rectangles(water, 0.5, [(1, 1)], 3) == pytest.approx(28.454 * 24, rel=1e-4)
    assert in_annulus(water, 1, 1, 1) == pytest.approx(16 / (5 - 3 / math.log(2)), rel=1e-4)


def test_a_wide_annulus_has_the_slits_pressure_gradient_for_a_melt():
    melt = Fluid(0, 0, (Mode("giesekus", 1, 10, 0.01), Mode("giesekus", 0.1, 0.1, 0.3)))
    slit = DevelopedFlow.at_speed(melt, 0.5, False, 2)
    assert in_annulus(melt, 1, 1000, 2) == pytest.approx(slit.pressure_gradient, rel=1e-3)
