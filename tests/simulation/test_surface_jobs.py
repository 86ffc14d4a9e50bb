"""The ordinary jobs with free surfaces, and the thin-film theory by which they are judged."""

import math
from dataclasses import replace

import numpy as np
import pytest

import hpcsolver
from benchmarks.ordinary.conditions import Heat, ProcessFluid, Shift
from benchmarks.ordinary.fluids import Mode
from benchmarks.surfaces.__main__ import run_job
from benchmarks.surfaces.checks import compare
from benchmarks.surfaces.draw import AIR, KINDS, Job, draw_job
from benchmarks.surfaces.slender import SHARES, Line

THREAD = Job("fibre", ProcessFluid(1e-9, 2, ()), "", 1, 10, 1, 1, {}, axisymmetric=True, take_up=5)


def path(job, perimeter=1):
    at_rest = np.tile([[1.0], [0], [1], [1]], (len(job.fluid.modes), 1, len(SHARES)))
    return Line(job, 0, 1, perimeter, np.full(len(SHARES), 500), at_rest).solved(0.5).y


@pytest.mark.parametrize(("axisymmetric", "trouton"), [(True, 3), (False, 4)])
def test_the_theory_draws_a_viscous_line_as_the_closed_form_does(axisymmetric, trouton):
    force = trouton * 2 * math.log(5) / 10
    job = replace(THREAD, axisymmetric=axisymmetric)
    assert path(job)[1, 0] == pytest.approx(force, rel=1e-3)
    quick = ProcessFluid(1e-9, 1, (Mode("oldroyd-b", 1, 1e-4),))
    assert path(replace(job, fluid=quick))[1, 0] == pytest.approx(force, rel=1e-3)


def test_the_theory_cools_a_thin_film_exponentially():
    cooling = Shift("exponential", 500, {"coefficient": 0}), Heat(1e3, 1e9, 0.1)
    job = replace(THREAD, fluid=ProcessFluid(1e-9, 1e-3, ()), axisymmetric=False, cooling=cooling)
    assert SHARES @ path(job)[2:, -1] == pytest.approx(AIR + (500 - AIR) / math.e, rel=1e-4)


def test_every_kind_is_drawn():
    assert {draw_job(1, number).kind for number in range(1, 16)} == KINDS.keys()


def test_a_cooled_fibre_is_right_and_would_not_be_with_another_fluid(tmp_path):
    verdict = run_job(job := draw_job(1, 10), tmp_path)
    assert (job.kind, verdict.outcome) == ("fibre", "right"), verdict
    thicker = replace(job.fluid, solvent_viscosity=1.1 * job.fluid.solvent_viscosity)
    checks = compare(replace(job, fluid=thicker), hpcsolver.open_result(tmp_path / "results"))
    assert [check.name for check in checks if not check.passed] == ["take-up force"]


def test_a_thinning_melt_hangs_from_an_annular_die(tmp_path):
    """Its viscosity in the air is 40 times that in the die, with which the tube would collapse."""
    verdict = run_job(job := draw_job(8147, 28), tmp_path)
    assert (job.kind, job.model, verdict.outcome) == ("annular", "carreau-yasuda", "right"), verdict


def test_a_melt_that_thins_a_thousandfold_swells(tmp_path):
    """Its ramp has to start where the law is smoothed beyond the shear rate in the die."""
    verdict = run_job(job := draw_job(6203, 47), tmp_path)
    assert (job.kind, job.model, verdict.outcome) == ("slit", "carreau-yasuda", "right"), verdict
