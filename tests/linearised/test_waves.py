"""Disturbances in three dimensions. Unless they say otherwise, values are from a Chebyshev code."""

import meshing
import numpy as np
import pytest
from disturbed import FILM, eigenvalues
from scipy.special import jn_zeros
from small_jobs import PERIODIC, SYMMETRY, WALL, fluid, mode, solve

from hpcsolver import InputError

ROUND, SWIRLING = {"axisymmetric": True}, {"axisymmetric": True, "swirl": True}
STILL = fluid(density=1, solvent_viscosity=1)


def by_wavenumber(result):
    table = result.eigenvalues
    rows = [np.flatnonzero(table["wavenumber"] == k)[0] for k in np.unique(table["wavenumber"])]
    return (table["growth_rate"] + 1j * table["frequency"])[rows]


def test_a_channel_at_rest_loses_its_slowest_wave_by_diffusion(tmp_path):
    """σ = -ν (k² + π²)"""
    result = solve(
        tmp_path, meshing.rectangle(2, 10, x=(0, 0.5)), fluid=STILL,
        boundary=PERIODIC | {"bottom": WALL, "top": WALL},
        stability={"count": 1, "wavenumber": [0, 1, 2]},
    )  # fmt: skip
    assert by_wavenumber(result) == pytest.approx(-np.array([0, 1, 4]) - np.pi**2, rel=1e-4)


@pytest.mark.parametrize("mesh", [ROUND, SWIRLING])
def test_a_pipe_at_rest_has_the_zeros_of_bessels_functions(tmp_path, mesh):
    result = solve(
        tmp_path, meshing.rectangle(2, 12, x=(0, 0.3)), mesh, fluid=STILL,
        boundary=PERIODIC | {"bottom": SYMMETRY, "top": WALL},
        stability={"count": 1, "wavenumber": [1, 2]},
    )  # fmt: skip
    assert by_wavenumber(result) == pytest.approx(
        [-(jn_zeros(m, 1)[0] ** 2) for m in (1, 2)], rel=1e-4
    )
    assert not result.summary["warnings"]


def test_a_film_levels_across_the_plane_as_it_does_along_it(tmp_path):
    """σ = -γk/(2μ) (sinh kh cosh kh - kh) / (cosh² kh + k²h²)"""
    result = solve(
        tmp_path, meshing.rectangle(2, 8, x=(0, 0.2), y=(0, 0.5)), fluid=fluid(solvent_viscosity=1),
        boundary=PERIODIC | {"bottom": WALL, "top": FILM["top"]},
        stability={"count": 1, "wavenumber": 3},
    )  # fmt: skip
    exact = -1.5 * (np.sinh(1.5) * np.cosh(1.5) - 1.5) / (np.cosh(1.5) ** 2 + 2.25)
    assert eigenvalues(result) == pytest.approx([exact], rel=1e-3)


@pytest.mark.parametrize("mesh", [ROUND, SWIRLING])
def test_a_thread_rounds_off_its_section(tmp_path, mesh):
    """In creeping flow σ = -γ m / (2 μ R) (Hopper 1990)."""
    result = solve(
        tmp_path, meshing.rectangle(2, 8, x=(0, 0.2)), mesh, fluid=fluid(solvent_viscosity=1),
        boundary={"left": SYMMETRY, "right": SYMMETRY, "bottom": SYMMETRY, "top": FILM["top"]},
        stability={"count": 1, "wavenumber": [2, 3]},
    )  # fmt: skip
    assert by_wavenumber(result) == pytest.approx([-1, -1.5], rel=1e-3)


def test_a_heavy_fluid_on_a_light_one_sinks_alike_in_any_direction(tmp_path):
    """Between deep layers, σ = (Δρ g - γk²) / (2k (μ₁ + μ₂))."""
    grid = meshing.rectangle(2, 24, x=(0, 0.1), y=(-1, 1)).mapped(
        lambda p: p * [1, 0.4] + [0, 2] * p**3
    )
    result = solve(
        tmp_path, grid.with_region("heavy", lambda p: p[:, 1] > 0, "between"),
        fluid=fluid(solvent_viscosity=1),
        region={"heavy": {"fluid": fluid(solvent_viscosity=3, body_force=[0, -10])}},
        boundary=PERIODIC | {"bottom": WALL, "top": WALL}
        | {"between": {"type": "interface", "surface_tension": 0.1}},
        stability={"count": 1, "wavenumber": 4},
    )  # fmt: skip
    assert eigenvalues(result) == pytest.approx([8.4 / 32], rel=1e-3)


def test_heat_fades_across_the_plane_too(tmp_path):
    warm = WALL | {"temperature": 300}
    result = solve(
        tmp_path, meshing.rectangle(2, 10, x=(0, 0.5)), fluid=STILL,
        heat={"conductivity": 0.1, "specific_heat": 1},
        boundary=PERIODIC | {"bottom": warm, "top": warm}, stability={"count": 1, "wavenumber": 2},
    )  # fmt: skip
    assert eigenvalues(result) == pytest.approx([-0.1 * (4 + np.pi**2)], rel=1e-4)


def taylor_couette(along=8, across=20, **stability):
    return {
        "grid": meshing.rectangle(along, across, x=(0, 2 * np.pi / 6), y=(9, 10)),
        "mesh": SWIRLING,
        "fluid": fluid(mode(relaxation_time=20)),
        "boundary": PERIODIC | {"bottom": WALL | {"velocity": [0, 0, 1]}, "top": WALL},
        "stability": {"count": 1, "finer_mesh": "never"} | stability,
    }


def test_elastic_taylor_couette_flow_is_unstable_only_to_spirals(tmp_path):
    result = solve(tmp_path, **taylor_couette(wavenumber=[0, 1], near=[0.005, 0.06]))
    expected = [-0.0019665 + 0.0576792j, 0.0132834 + 0.0305848j]
    assert by_wavenumber(result) == pytest.approx(expected, abs=3e-4)
    assert result.summary["stability"][0]["verdict"] == "unstable"


@pytest.mark.parametrize(
    ("grid", "mesh", "message"),
    [(meshing.box(1, 1, 1), {}, "3D"), (meshing.rectangle(), ROUND, "do not close round an axis")],
)
def test_a_wavenumber_that_the_mesh_cannot_have_is_refused(tmp_path, grid, mesh, message):
    walls = dict.fromkeys(grid.boundaries, WALL)
    with pytest.raises(InputError, match=f"stability.wavenumber.*{message}"):
        solve(tmp_path, grid, mesh, fluid=STILL, boundary=walls, stability={"wavenumber": [0.5]})
