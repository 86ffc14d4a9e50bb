"""What a .geo script may set behind the job's back."""

import numpy as np
import pytest

from hpcsolver.job.problem import mesh_request
from hpcsolver.job.reading import build_job
from hpcsolver.mesh.making.geo import assigned
from hpcsolver.mesh.making.load import load
from hpcsolver.mesh.refine import refine
from hpcsolver.mesh.remeshing.drawn import drawn_by

DISC = """
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2};
Transfinite Curve{1} = 9;
Physical Curve("rim") = {1};
"""


@pytest.mark.parametrize(("factor", "scale"), [(0.001, 1), (10, 0.001)])
def test_new_nodes_go_to_the_true_curves_of_a_script_that_scales_its_mesh(tmp_path, factor, scale):
    (path := tmp_path / "disc.geo").write_text(f"{DISC}a = 1; Mesh.ScalingFactor = {factor};")
    tables = {"mesh": {"file": str(path), "scale": scale}, "boundary": {"rim": {"type": "wall"}}}
    job = build_job(tables | {"fluid": {"density": 0, "solvent_viscosity": 1}})
    mesh = drawn_by(job.mesh, "xy").snapped(refine(load(mesh_request(job))))
    (rim,) = mesh.groups.values()
    radii = np.linalg.norm(mesh.points[mesh.facet_nodes(rim)], axis=-1)
    assert radii == pytest.approx(2 * factor * scale, rel=1e-7)


def test_the_names_that_a_script_overwrites_are_found_without_gmsh(tmp_path):
    (tmp_path / "more.geo").write_text("e = 1;")
    (path := tmp_path / "a.geo").write_text(
        'DefineConstant[ a = {1, Name "a"}, b = 2 ]; b *= 2; If (!Exists(c)) c = 1; EndIf\n'
        'd = DefineNumber[1]; Include "more.geo"; // a = 3;'
    )
    assert assigned(path) == ["b", "d", "e"]


@pytest.mark.parametrize(
    "ending",
    [
        "a = 1; Transfinite Curve{1} = 13;",
        "If (1) Transfinite Curve{1} = 13; EndIf // why",
        'a = 1; Include "../common/count.geo";',
        'Include "../common/count.geo";\n',
    ],
)
def test_a_last_line_needs_no_line_break(tmp_path, ending):
    for folder in ("common", "die"):
        (tmp_path / folder).mkdir()
    (tmp_path / "common/count.geo").write_text("n = 13; Transfinite Curve{1} = n;")
    (path := tmp_path / "die/disc.geo").write_text(DISC + ending)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    tables = {"mesh": {"file": str(path)}, "boundary": {"rim": {"type": "wall"}}}
    job = build_job(tables | {"fluid": {"density": 0, "solvent_viscosity": 1}})
    (rim,) = load(mesh_request(job)).groups.values()
    assert len(rim) == 12
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before
