"""Reading a result: sampling against closed forms, and the files as other programs see them."""

import csv
import io
import os

import meshio
import numpy as np
import pytest
from stored import JOB, bend, box_part, exact, run

from hpcsolver.errors import InputError
from hpcsolver.mesh.locate import Locator
from hpcsolver.results.result import open_result

KINDS = [(2, 2), (2, 3), (2, 4), (3, 2)]


@pytest.fixture(scope="module")
def results(comm, tmp_path_factory):
    directories = {kind: tmp_path_factory.mktemp("a & b") for kind in KINDS}
    for kind, directory in directories.items():
        run(comm, directory, part=box_part(comm, *kind))
    return {kind: open_result(directory) for kind, directory in directories.items()}


@pytest.fixture
def plane(results):
    return results[2, 2]


@pytest.mark.parametrize("kind", KINDS)
def test_sampling_is_exact_for_what_the_curved_elements_hold(results, kind):
    result = results[kind]
    points = np.vstack([bend(np.random.default_rng(1).random((500, result.dim))), result.points])
    sampled = result.sample(points, value=2)
    assert sampled.keys() == exact(points, 2).keys()
    for name, field in exact(points, 2).items():
        np.testing.assert_allclose(sampled[name], field, atol=1e-11)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e5])
def test_a_point_outside_finds_the_foot_of_its_normal(comm, dim, scale):
    part = box_part(comm, dim, n=5)
    feet = np.random.default_rng(2).uniform(0.1, 0.9, (50, dim))
    feet[:, 1] = 0.3 * feet[:, 0] ** 2
    normals = np.column_stack([0.6 * feet[:, 0], -np.ones(50), np.zeros(50)])[:, :dim]
    gaps = np.tile([1e-4, 0.2], 25)
    points = feet + (gaps / np.linalg.norm(normals, axis=1))[:, None] * normals
    found = Locator(scale * (part.geometry + 100)).locate(scale * (points + 100))
    np.testing.assert_allclose(found.distance, scale * gaps, rtol=1e-7)
    np.testing.assert_array_equal(found.inside, gaps < 1e-3)
    weights = part.element.values(found.reference)
    places = np.einsum("pn,pnx->px", weights, part.geometry[found.cells])
    np.testing.assert_allclose(places, feet, atol=1e-9)


def test_points_are_found_in_thin_curved_cells(comm):
    def squeeze(points):
        return bend(points * [1, 1e-3])

    part, unbent = box_part(comm, n=8), np.random.default_rng(3).random((2000, 2))
    straight = part.geometry - [0, 0.3] * part.geometry[..., :1] ** 2
    assert not Locator(squeeze(straight)).locate(squeeze(unbent)).distance.any()


def test_the_ways_to_treat_a_point_outside(plane):
    with pytest.raises(InputError, match=r"\(0, -1\) lies outside"):
        plane.sample([0, -1])
    assert np.isnan(plane.sample([0, -1], "p", outside="nan")["p"]).all()
    assert plane.sample([0, -1], "p", outside="nearest")["p"] == pytest.approx([3])


def test_a_line_is_nan_where_it_leaves_the_fluid(plane):
    line = plane.sample_line([0, 0.1], [1, 0.1], 11, "p")
    x = np.linspace(0, 1, 11)
    np.testing.assert_allclose(line["s"], x)
    np.testing.assert_allclose(line["p"], np.where(0.3 * x**2 < 0.1, 3.1 - x, np.nan))


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("count", [None, 17])
def test_a_boundary_comes_in_order_with_its_arc_length(results, order, count):
    floor = results[2, order].sample_boundary("Floor", count)
    x = floor["x"]
    assert len(x) == (count or 3 * order + 1) and (np.diff(x) > 0).all()
    np.testing.assert_allclose(x[[0, -1]], [0, 1], atol=1e-12)
    np.testing.assert_allclose(floor["p"], 3 - x + 0.3 * x**2)
    parabola = x / 2 * np.hypot(1, 0.6 * x) + np.arcsinh(0.6 * x) / 1.2
    np.testing.assert_allclose(floor["s"], parabola, atol=1e-6)


def test_a_boundary_in_3d_gives_its_nodes(results):
    floor = results[3, 2].sample_boundary("floor")
    assert len(floor["z"]) == 49
    np.testing.assert_allclose(floor["y"], 0.3 * floor["x"] ** 2)


@pytest.mark.parametrize("kind", KINDS)
def test_meshio_reads_the_series(results, kind):
    with meshio.xdmf.TimeSeriesReader(results[kind].directory / "fields.xdmf") as reader:
        points, (block,) = reader.read_points_cells()
        frames = [reader.read_data(index) for index in range(reader.num_steps)]
    assert block.type == {(2, 2): "triangle6", (3, 2): "tetra10"}.get(kind, "triangle")
    assert [frame[0] for frame in frames] == [1, 2, 3]
    for value, fields, _ in frames:
        for name, field in exact(points, value).items():
            np.testing.assert_array_equal(fields[name], field)
        np.testing.assert_array_equal(fields["velocity"][:, 0], fields["u_x"])


@pytest.mark.parametrize("values", [[3, 2, 1], [1, 3, 2], [1, 2, 2]])
def test_the_times_of_a_series_rise_though_its_sweep_does_not(comm, tmp_path, values):
    """ParaView's vtkFileSeriesReader drops all times if the last is not above the first."""
    for done in (values[:1], values):
        run(comm, tmp_path, JOB.replace("[1, 2, 3]", str(done)), resume=True)
    with meshio.xdmf.TimeSeriesReader(tmp_path / "fields.xdmf") as reader:
        reader.read_points_cells()
        assert [reader.read_data(index)[0] for index in range(3)] == [0, 1, 2]
    assert open_result(tmp_path).values.tolist() == values


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [[2, 3, 5], [3, 2, 1]])
def test_vtk_reads_the_series(comm, tmp_path, kind, values):
    if not os.environ.get("CI"):
        pytest.importorskip("vtkmodules")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    run(comm, tmp_path, JOB.replace("[1, 2, 3]", str(values)), part=box_part(comm, *kind))
    reader, sizes = vtkXdmfReader(), vtkCellSizeFilter()
    reader.SetFileName(str(tmp_path / "fields.xdmf"))
    for time, value in zip(values if values == sorted(values) else range(3), values):
        reader.UpdateTimeStep(time)
        grid = reader.GetOutputDataObject(0)
        points, data = vtk_to_numpy(grid.GetPoints().GetData())[:, : kind[0]], grid.GetPointData()
        fields = exact(points, value)
        for name, field in fields.items():
            np.testing.assert_array_equal(vtk_to_numpy(data.GetArray(name)), field)
        velocity = [fields.get(f"u_{axis}", 0 * points[:, 0]) for axis in "xyz"]
        np.testing.assert_array_equal(vtk_to_numpy(data.GetArray("velocity")).T, velocity)
    sizes.SetInputData(grid)
    sizes.Update()
    measure = sizes.GetOutput().GetCellData().GetArray("Area" if kind[0] == 2 else "Volume")
    assert vtk_to_numpy(measure).sum() == pytest.approx(1)  # bending keeps the volume


def test_an_open_result_never_gives_the_fields_of_a_later_run(comm, tmp_path):
    run(comm, tmp_path)
    result = open_result(tmp_path)
    run(comm, tmp_path, JOB.replace("3]", "3, 4]"), resume=True)
    np.testing.assert_array_equal(result.field("p"), exact(result.points, 3)["p"])
    run(comm, tmp_path, JOB.replace("0.5", "0.6"), overwrite=True)
    with pytest.raises(InputError, match="Open the result again"):
        result.field("p")


def test_reading_starts_neither_mpi_nor_petsc(python, plane):
    code = (
        "import sys; from hpcsolver.results.result import open_result;"
        "open_result(sys.argv[1]).sample([0.5, 0.5]);"
        "print([name for name in ('mpi4py.MPI', 'petsc4py', 'scipy') if name in sys.modules])"
    )
    assert python("-c", code, plane.directory).stdout == "[]\n"


def test_the_command_writes_csv(cli, plane, tmp_path):
    (tmp_path / "points.csv").write_text("\ufeffx,y\r\n0.5, 0.5\r\n\r\n0.25 1\r\n", "utf-8")
    for where, x in [
        (["--point", "0.5,0.5", "--point", "[0.25, 1]"], [0.5, 0.25]),
        (["--points", tmp_path / "points.csv"], [0.5, 0.25]),
        (["--line", "0,0.5", "1,0.5", "--count", "3"], [0, 0.5, 1]),
        (["--boundary", "floor"], np.linspace(0, 1, 7)),
    ]:
        answer = cli("sample", plane.directory, *where, "--field", "p", "--value", "2")
        rows = [
            {k: float(v) for k, v in r.items()} for r in csv.DictReader(io.StringIO(answer.stdout))
        ]
        assert [row["x"] for row in rows] == pytest.approx(x)
        assert [row["p"] for row in rows] == pytest.approx([2 - r["x"] + r["y"] for r in rows])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Say where"),
        ("--point 1,2,3", "not a point of this 2D mesh"),
        ("--point nan,0", "not a point"),
        ("--point -5,0", "outside the mesh"),
        ("--line -5,0 -4,0", "misses the mesh"),
        ("--boundary flor", "Did you mean 'floor'"),
        ("--boundary floor --field Txx", "Did you mean 'T_xx'"),
        ("--boundary floor --value 2.2", "nearest stored value is 2"),
        ("--boundary floor --output monitors.csv", "part of the result"),
    ],
)
def test_the_command_refuses_bad_input(cli, plane, monkeypatch, arguments, message):
    monkeypatch.chdir(plane.directory)
    answer = cli("sample", ".", *arguments.split())
    assert answer.returncode == 2 and message in answer.stderr
