"""A 2D mesh may be drawn in any plane of constant x, y or z."""

import numpy as np
import pytest
from divided import NEWTONIAN, last
from small_jobs import duct, point

import hpcsolver
from hpcsolver.job.reading import build_job

# Length 3 and width 1. Each corner is given along and across it.
STRIP = """
Point(1) = {{{0}}};  Point(2) = {{{1}}};  Point(3) = {{{2}}};  Point(4) = {{{3}}};
Line(1) = {{1, 2}};  Line(2) = {{2, 3}};  Line(3) = {{3, 4}};  Line(4) = {{4, 1}};
Curve Loop(1) = {{1:4}};  Plane Surface(1) = {{1}};  MeshSize{{:}} = 0.5;
Physical Curve("bottom") = {{1}};  Physical Curve("right") = {{2}};
Physical Curve("top") = {{3}};  Physical Curve("left") = {{4}};
"""


def strip(tmp_path, corner):
    corners = [corner.format(along=a, across=b) for a, b in [(0, 0), (3, 0), (3, 1), (0, 1)]]
    (tmp_path / "strip.geo").write_text(STRIP.format(*corners))
    return tmp_path / "strip.geo"


@pytest.mark.parametrize(
    ("corner", "axisymmetric", "gradient", "words"),
    [
        ("{along}, 7, {across}", True, 8, "x is the job's x (the axis), and its z the job's y"),
        ("-2, {along}, {across}", False, 3, "y is the job's x, and its z the job's y"),
    ],
)
def test_the_constant_coordinate_is_dropped(tmp_path, capfd, corner, axisymmetric, gradient, words):
    job = {
        "mesh": {"file": str(strip(tmp_path, corner)), "axisymmetric": axisymmetric},
        "fluid": NEWTONIAN,
        "boundary": duct(),
        "monitor": {"p": point("p", 1, 0.5)},
    }
    result = hpcsolver.run(build_job(job), tmp_path / "out")
    assert last(result)["p"] == pytest.approx(2 * gradient, rel=1e-6)
    assert np.ptp(result.points, axis=0) == pytest.approx([3, 1])
    assert words in capfd.readouterr().out


def test_the_command_names_the_plane_and_refuses_a_slanted_one(cli, tmp_path):
    described = cli("mesh", strip(tmp_path, "{along}, 0, {across}"))
    assert "the drawing's x is the job's x, and its z the job's y" in described.stdout
    refused = cli("mesh", strip(tmp_path, "{along}, {across}, {across}"))
    assert refused.returncode == 2
    assert "plane of constant x, y or z" in refused.stderr
