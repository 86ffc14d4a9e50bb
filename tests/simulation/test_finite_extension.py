"""A FENE mode is solved for log(k C), but users and files see only log C."""

import meshing
import numpy as np
import pytest
from small_jobs import WALL, fluid, mode, point, solve

from hpcsolver.physics.models import FeneP
from hpcsolver.physics.polymer import log_stiffness
from hpcsolver.physics.tensors import ALL_SIX, basis


def test_any_unknown_is_a_spring_that_can_exist_and_maps_back():
    model = FeneP(20)
    unknown = np.random.default_rng(0).normal(scale=3, size=(50, 6))
    psi = unknown - log_stiffness(model, unknown, ALL_SIX, True)
    lengths = np.exp(np.linalg.eigvalsh(np.tensordot(psi, basis(ALL_SIX), 1))).sum(axis=1)
    assert 19.9 < lengths.max() < 20
    assert psi + log_stiffness(model, psi, ALL_SIX, False) == pytest.approx(unknown, abs=1e-7)


def test_fene_cr_keeps_its_viscosity_in_shear_near_full_stretch(tmp_path):
    """T_xy = μ γ̇, and T_xx = 2 μ λ γ̇² / k, where k (k - 1) = 2 (λ γ̇)² / (L² - 3)."""
    result = solve(
        tmp_path,
        meshing.rectangle(2, 2),
        fluid=fluid(mode("fene-cr", max_extension_squared=10, relaxation_time=1)),
        boundary={
            "left": {"type": "periodic", "partner": "right"},
            "bottom": WALL,
            "top": WALL | {"velocity": [300, 0]},
        },
        monitor={name: point(name, 0.5, 0.5) for name in ("T_xy", "T_xx")},
    )
    assert result.monitors["T_xy"] == pytest.approx([0.5 * 300], rel=1e-6)
    stiffness = (1 + np.sqrt(1 + 8 * 300**2 / 7)) / 2
    assert result.monitors["T_xx"] == pytest.approx([300**2 / stiffness], rel=1e-6)
