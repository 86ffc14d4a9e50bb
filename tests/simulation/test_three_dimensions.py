"""Steady Oldroyd-B flows in 3D. Other models and slabs are in the benchmarks of accuracy."""

import meshing
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from small_jobs import OUTFLOW, PERIODIC, SYMMETRY, WALL, fluid, force, mode, point, solve

import hpcsolver
from hpcsolver.job.reading import build_job
from hpcsolver.runtime.installation import shipped

MEAN = 0.1405770  # the mean velocity in a square duct, over G a² / μ, from the Fourier series
TURN = Rotation.from_rotvec([0.7, -1.1, 0.4]).as_matrix()
QUARTER = {"bottom": SYMMETRY, "back": SYMMETRY, "top": WALL, "front": WALL}
THROUGH = {"left": {"type": "inflow", "mean_velocity": 1}, "right": OUTFLOW}


def integral(expression, boundary=()):
    return {"type": "integral", "expression": expression, "boundary": boundary}


def load_on(boundary, **torque):
    """Return monitors for the force, Fx to Fz, and the torque, Mx to Mz."""
    forces = {f"F{axis}": force(boundary, axis) for axis in "xyz"}
    return forces | {f"M{a}": force(boundary, a, type="torque", **torque) for a in "xyz"}


def vector(monitors, name):
    return np.array([monitors[name + axis][-1] for axis in "xyz"])


def test_the_flow_rate_and_the_load_in_a_periodic_quarter_of_a_duct(tmp_path, capfd):
    found = solve(
        tmp_path,
        meshing.box(1, 5, 5, x=(0, 0.2)),
        fluid=fluid(mode(), body_force=[1, 0, 0]),
        boundary=PERIODIC | QUARTER,
        monitor={"flow": integral("u_x", "right"), "drag": force(["top", "front"])},
    ).monitors
    assert found["flow"] == pytest.approx([MEAN], rel=1e-3)
    assert found["drag"] == pytest.approx([0.2], rel=1e-6)
    assert "length 0.5 " in capfd.readouterr().out  # the section over its walls, not the slice's


def test_a_mean_velocity_enters_developed_with_its_stress(tmp_path):
    stress = {end: integral("T_xx", end) for end in ("left", "right")}
    found = solve(
        tmp_path,
        meshing.box(2, 4, 4, x=(0, 0.6)),
        fluid=fluid(mode(relaxation_time=0.1)),
        boundary=THROUGH | QUARTER,
        monitor=stress | {"flow": integral("u_x", "right"), "p": integral("p", "left")},
    ).monitors
    assert found["flow"] == pytest.approx([1], rel=1e-6)
    assert found["p"] == pytest.approx([0.6 / MEAN], rel=0.005)
    # T_xx = 2 λ μP |∇u|², and the dissipation ∫ μ |∇u|² is the work of the pressure gradient.
    assert [*found["left"], *found["right"]] == pytest.approx([0.1 / MEAN] * 2, rel=0.005)


def test_tilted_shear_is_exact_between_two_periodic_pairs(tmp_path):
    rate, time, about = np.array([0.6, 0, -0.8]), 1.5, np.array([0.3, -1, 2])
    sliding = {"type": "wall", "velocity": list(TURN @ rate)}
    result = solve(
        tmp_path,
        meshing.box(2, 2, 1).mapped(lambda p: p @ TURN.T),
        fluid=fluid(mode(relaxation_time=time)),
        boundary=PERIODIC
        | {"back": {"type": "periodic", "partner": "front"}, "bottom": WALL, "top": sliding},
        monitor=load_on("bottom", about=list(TURN @ about)) | {"p": integral("p")},
    )
    shear = np.outer(rate, [0, 1, 0])
    stress = TURN @ ((shear + shear.T) / 2 + time * np.outer(rate, rate)) @ TURN.T
    for i, j in zip(*np.triu_indices(3), strict=True):
        assert result.field(f"T_{'xyz'[i]}{'xyz'[j]}") == pytest.approx(stress[i, j], abs=1e-6)
    traction = rate - [0, result.monitors["p"][0], 0]
    torque = np.cross([0.5, 0, 0.5] - about, traction)
    assert vector(result.monitors, "F") == pytest.approx(TURN @ traction, abs=1e-6)
    assert vector(result.monitors, "M") == pytest.approx(TURN @ torque, abs=1e-6)


def bent(points):
    """Narrow a quarter of a duct halfway along it, unequally in y and z."""
    x, y, z = points.T
    dent = np.sin(np.pi * x / 2) ** 2
    return np.column_stack([x, y * (1 - 0.25 * dent), z * (1 - 0.1 * dent)])


THROAT = {
    "grid": meshing.box(3, 2, 2, x=(0, 2)).mapped(bent),
    "fluid": fluid(mode(relaxation_time=0.1)),
    "boundary": THROUGH | QUARTER,
    "monitor": load_on("top") | {"stretch": integral("T_xx + T_yy + T_zz")},
}


def test_a_rotated_mesh_gives_the_rotated_answer(tmp_path):
    plain = solve(tmp_path, **THROAT).monitors
    turned = solve(tmp_path, **THROAT | {"grid": THROAT["grid"].mapped(lambda p: p @ TURN.T)})
    assert turned.monitors["stretch"] == pytest.approx(plain["stretch"], rel=1e-6)
    for load_kind in "FM":
        expected = TURN @ vector(plain, load_kind)
        assert vector(turned.monitors, load_kind) == pytest.approx(expected, rel=1e-6)


WEDGE = """
DefineConstant[ degrees = 5, length = 0.2, along = 1, across = 5 ];
Include "RECTANGLE";
Delete Physicals;
wedge[] = Extrude {{1, 0, 0}, {0, 0, 0}, degrees * Pi / 180} { Surface{1}; Layers{1}; Recombine; };
Physical Surface("back") = {1};  Physical Surface("front") = {wedge[0]};
Physical Surface("right") = {wedge[2]};  Physical Surface("left") = {wedge[4]};
Physical Surface("top") = {wedge[3]};  Physical Volume("fluid") = {wedge[1]};
"""


@pytest.mark.parametrize("degrees", [1, 25])
def test_a_wedge_between_symmetry_planes_carries_pipe_flow(tmp_path, degrees):
    script = tmp_path / "wedge.geo"
    script.write_text(WEDGE.replace("RECTANGLE", str(shipped("meshes") / "rectangle.geo")))
    job = {
        "mesh": {"file": str(script), "parameters": {"degrees": degrees}},
        "fluid": fluid(mode(), body_force=[1, 0, 0]),
        "boundary": PERIODIC | {"top": WALL, "back": SYMMETRY, "front": SYMMETRY},
        "monitor": {"flow": integral("u_x", "right"), "centre": point("u_x", 0.1, 0, 0)},
    }
    result = hpcsolver.run(build_job(job), tmp_path / "out")
    assert result.monitors["flow"] == pytest.approx([np.radians(degrees) / 16], rel=1e-3)
    assert result.monitors["centre"] == pytest.approx([1 / 4], rel=1e-3)
    on_axis = np.hypot(*result.points.T[1:]) < 1e-12
    for name in ("u_y", "u_z", "T_xy", "T_xz", "T_yz"):
        assert np.abs(result.field(name)[on_axis]).max() < 1e-12, name


def test_a_resumed_sweep_ends_as_an_unbroken_one(tmp_path):
    job = shipped("jobs") / "duct-cylinder/job.toml"
    counts = "edges=6, across=2, layers=1, upstream=1, downstream=2, deep=1, half_length=4"
    coarse = f"mesh.parameters={{{counts}}}"
    first, both = ([coarse, "mesh.keep=true", f"sweep.Wi={wi}"] for wi in ([0.02], [0.02, 0.05]))
    unbroken = hpcsolver.run(job, tmp_path / "unbroken", overrides=both)
    hpcsolver.run(job, tmp_path / "resumed", overrides=first)
    resumed = hpcsolver.run(job, tmp_path / "resumed", overrides=both, resume=True)
    for name, field in unbroken.fields().items():
        assert resumed.field(name) == pytest.approx(field, abs=1e-6 * np.abs(field).max()), name


@pytest.mark.parametrize("name", ["square-duct", "duct-cylinder", "square-contraction"])
def test_init_writes_an_example_that_fits_its_mesh(cli, tmp_path, name):
    assert cli("init", name, tmp_path).returncode == 0
    # Another model would take another half minute to compile.
    one_kernel = "fluid.mode=[{model='oldroyd-b', viscosity=1, relaxation_time=1}]"
    checked = cli("check", tmp_path / "job.toml", "--set", one_kernel)
    assert checked.returncode == 0, checked.stderr


def inverted(points):
    return np.where((points == 0.5).all(axis=1)[:, None], [1.2, 0.6, 0.55], points)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("fluid.body_force=[1, 0]", ["body_force", "2 components", "3D"]),
        ("boundary.wall.velocity=[1, 0]", ["wall.velocity", "2 components", "3D"]),
        ('monitor.a={type="point", field="p", at=[0, 0]}', ["monitor.a.at", "3D"]),
        ("mesh.axisymmetric=true", ["axisymmetric", "3D"]),
        ("mesh.order=3", ["order", "3D"]),
        ("mesh.file=inverted.msh", ["inverted.msh", "inverted", "near ("]),
        ("mesh.file=skin.geo", ["skin.geo", "no volume"]),
    ],
)
def test_bad_input_is_refused_with_its_place(cli, tmp_path, monkeypatch, change, words):
    monkeypatch.chdir(tmp_path)
    box = meshing.box().named(left="inlet", right="outlet", **dict.fromkeys(QUARTER, "wall"))
    box.write("box.msh")
    box.mapped(inverted).write("inverted.msh")
    (tmp_path / "skin.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Delete { Volume{1}; }\n'
    )
    changes = "mesh.file=box.msh", "mesh.parameters=none", change
    job = shipped("jobs") / "square-duct/job.toml"
    refused = cli("run", job, "-o", "out", *(word for c in changes for word in ("--set", c)))
    assert refused.returncode == 2
    assert all(word in refused.stderr for word in words), refused.stderr
    assert not (tmp_path / "out").exists()
