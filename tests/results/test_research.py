"""Samples between frames, movies, and modes in three dimensions."""

from xml.etree import ElementTree

import h5py
import meshing
import numpy as np
import pytest
from PIL import Image
from scipy.special import jn_zeros, jv
from small_jobs import PERIODIC, SYMMETRY, WALL, fluid, solve

from hpcsolver import InputError
from hpcsolver.cli.main import main

STILL = fluid(density=1, solvent_viscosity=1)


@pytest.fixture(scope="module")
def fading(tmp_path_factory):
    """u = cos(πy/2) e^(-π²t/4)"""
    return solve(
        tmp_path_factory.mktemp("fading"), meshing.rectangle(2, 8), fluid=STILL,
        boundary=PERIODIC | {"bottom": SYMMETRY, "top": WALL}, time={"step": 0.05, "end": 0.4},
        initial={"velocity": ["cos(pi * y / 2)", 0]},
    )  # fmt: skip


def test_samples_between_frames_follow_the_flow(fading):
    peak = np.exp(-(np.pi**2) / 4 * 0.173)
    line = fading.sample_line([0.5, 0], [0.5, 2], 9, "u_x", 0.173)
    assert line["u_x"][:5] == pytest.approx(peak * np.cos(np.pi * line["y"][:5] / 2), abs=2e-4)
    assert np.isnan(line["u_x"][5:]).all()
    assert fading.sample_boundary("bottom", None, "u_x", 0.173)["u_x"] == pytest.approx(peak, 2e-4)
    assert fading.field("u_x", 0.173).max() == pytest.approx(peak, 2e-4)
    with pytest.raises(InputError, match="holds no fields at t"):
        fading.sample([[0.5, 0]], "u_x", 0.5)


def test_a_movie_has_a_picture_for_each_frame(fading):
    assert not main(["movie", str(fading.directory), "--field", "shear_rate"])
    with Image.open(fading.directory / "shear_rate.gif") as movie:
        assert movie.n_frames == 9
    assert main(["movie", str(fading.directory), "--output", "film.avi"]) == 2
    assert main(["movie", str(fading.directory), "--field", "sheer"]) == 2


@pytest.mark.parametrize("swirl", [False, True])
def test_a_mode_of_a_pipe_is_written_as_a_body(tmp_path, swirl):
    """Its velocity is J₂(jr) cos(2θ + some phase), along the axis."""
    result = solve(
        tmp_path, meshing.rectangle(2, 8, x=(0, 0.3)), {"axisymmetric": True, "swirl": swirl},
        fluid=STILL, boundary=PERIODIC | {"bottom": SYMMETRY, "top": WALL},
        stability={"count": 1, "wavenumber": [2]},
    )  # fmt: skip
    assert not main(["mode", str(result.directory)])
    assert not main(["report", str(result.directory)])
    assert "Growth by wavenumber" in (result.directory / "report.html").read_text(encoding="utf-8")
    items = [
        item.text for item in ElementTree.parse(result.directory / "mode1.xdmf").iter("DataItem")
    ]
    assert {"mode1.h5:/cells", "mode1.h5:/points", "mode1.h5:/velocity"} <= {*items}
    with h5py.File(result.directory / "mode1.h5") as file:
        across, speed = file["points"][:, 1:] @ [1, 1j], file["velocity"][:, 0]
    wave = jv(2, jn_zeros(2, 1)[0] * abs(across)) * np.exp(2j * np.angle(across))
    shapes = np.column_stack([wave.real, wave.imag])
    assert abs(speed).max() > 0.4
    assert shapes @ np.linalg.lstsq(shapes, speed, None)[0] == pytest.approx(speed, abs=2e-3)
    assert main(["mode", str(result.directory), "--number", "2"]) == 2
