"""Reading, overriding, writing and comparing job files."""

import codecs
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcsolver.errors import InputError
from hpcsolver.job.changes import changes, check_resumable
from hpcsolver.job.checks import check_dimension, entries, warnings
from hpcsolver.job.reading import build_job, override, parse_job, read_job, read_material
from hpcsolver.job.writing import job_tables, job_text

TEXT = """\
# Düse, 100 µm
[parameters]
polymer = "1 - beta"
Wi = 0.1
beta = 0.59
size = 2

[mesh]
file = "meshes/test.msh"
scale = "size / 1000"

[fluid]
density = 0
solvent_viscosity = "beta"

[[fluid.mode]]
model = "oldroyd-b"
viscosity = "polymer"
relaxation_time = "Wi"

[boundary.inlet]
type = "inflow"
velocity = ["3/8 * (4 - y^2)", 0]

[boundary.outlet]
type = "outflow"

[boundary.7]
type = "wall"

[sweep]
Wi = [0.1, 0.2, 0.3]

[solver]
preset = "asm-ilut"

[monitor.K]
type = "force"
boundary = 7
component = "x"

[monitor.wake]
type = "point"
at = [1.5, 0]
field = "T_xy"
"""
TRANSIENT = ["sweep=none", "time.step=0.1", "time.end=1"]


def job(*overrides):
    return parse_job(TEXT, overrides=overrides)


def test_values():
    read = pickle.loads(pickle.dumps(job()))
    values = read.values({"Wi": 0.3})
    mode = read.fluid.mode[0]
    assert (mode.viscosity(values), mode.relaxation_time(values)) == (1 - 0.59, 0.3)
    assert read.boundary["inlet"].velocity[0].at(values, [[0, 0], [0, 2]]).tolist() == [1.5, 0]
    assert (read.mesh.scale, read.monitor["K"].boundary, read.first_column) == (0.002, ("7",), "Wi")
    assert read.depends_on(mode.viscosity, "beta") and not read.depends_on(mode.viscosity, "Wi")


def shouted(text):
    return re.sub(r"^(?!\[monitor|\[boundary|#)[^=\n]*", lambda m: m[0].upper(), text, flags=re.M)


SAVED = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 unmarked": f"# λ, 시료\n{TEXT}".encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "windows-1252": TEXT.encode("cp1252"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "keys": shouted(TEXT).replace("WI", "Wi").encode(),
    "names": TEXT.replace("Wi = [", "wi = [").replace('"Wi"', '"WI"').replace("y^", "Y^").encode(),
    "choices": TEXT.replace('"inflow', '"Inflow').replace("asm-ilut", "ASM_ILUT").encode(),
    "field": TEXT.replace("T_xy", "t_YX").replace("oldroyd-b", "Oldroyd_B").encode(),
    "quoted": re.sub(r"(?<=[ \[])(\d\.?\d*)(?=\n|,|\])", r'"\1"', TEXT).encode(),
    "backslash": TEXT.replace("meshes/", "meshes\\").encode(),
    "two backslashes": TEXT.replace("meshes/", ".\\\\meshes\\\\").encode(),
    "path's case": TEXT.replace("meshes/test", "Meshes/TEST").encode(),
    "single mode": TEXT.replace("[[fluid.mode]]", "[fluid.mode]").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_job_however_it_was_saved(way, tmp_path):
    folder = tmp_path / "mes données"
    (folder / "meshes").mkdir(parents=True)
    (folder / "meshes" / "test.msh").touch()
    (folder / "job.toml").write_bytes(SAVED[way])
    read = read_job(folder / "job.toml")
    assert read.mesh.file == folder.resolve() / "meshes" / "test.msh"
    assert changes(parse_job(TEXT, folder / "job.toml"), read) == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("density", "densty", "fluid.densty: unknown key. Did you mean 'density'"),
        ("density = 0", "", "fluid.density: this key is missing"),
        ("density = 0", "density = 0\nDensity = 1", "given twice"),
        ("density = 0", "density = true", "fluid.density: expected a number"),
        ("density = 0", "density = nan", "fluid.density: nan is not a finite"),
        ("density = 0", 'density = "x"', "fluid.density: it cannot depend on x"),
        ("[solver]", "[solvers]", "Did you mean 'solver'"),
        ("relaxation_time", "relaxation_tim", "Did you mean 'relaxation_time'"),
        ("0.59", "0,59", "line 5: 'beta = 0,59'.*with a point"),
        ("0.59", '"0,59"', "parameters.beta.*with a point"),
        ("0.59", "1.2", "fluid.mode.0.viscosity: 'polymer' is -0.2"),
        ("0.59", '"polymer"', "circular"),
        ("0.59", '"1/(size - 2)"', "parameters.beta.*not a finite number at size = 2"),
        ("0.1, 0.2, 0.3", "0,1, 0,2", "sweep.Wi.*with a point"),
        ("0.1, 0.2, 0.3", "0.1, -0.2", "relaxation_time: 'Wi' is -0.2 at Wi = -0.2"),
        ("0.1, 0.2, 0.3", "", "sweep.Wi: it has 0 values"),
        ("0.1, 0.2, 0.3", "0.1, " * 10_001, "limit"),
        ("0.1, 0.2, 0.3", "[" * 5000 + "]" * 5000, "nested too deeply"),
        ("Wi = [", "Wii = [", "sweep.Wii.*Did you mean 'Wi'"),
        ("size = 2", 'size = "Wi"', "mesh.scale: it depends on the swept parameter Wi"),
        ("size = 2", "size = 2\nt = 1", "parameters.t: choose another name"),
        ("y^2", "t^2", "velocity.0: it uses the time t, but the job is steady"),
        ('"outflow"', '"outlet"', "Did you mean 'outflow'"),
        ('"outflow"', "outflow", "line 26.*in quotes"),
        ('type = "wall"', 'typ = "wall"', "Did you mean 'type'"),
        ('"wall"', '"wall"\npressure = 1', "boundary.7.pressure: unknown key for the type 'wall'"),
        ('"wall"', '"periodic"\npartner = "Outlet"', "two conditions"),
        ('"inflow"', '"inflow"\npressure = 1', "has velocity and pressure"),
        ("monitor.K", "monitor.Wi", "first column"),
        ("T_xy", "Psi2_xy", "monitor.wake.field: unknown field"),
    ],
    ids=lambda case: case[:24],
)
def test_a_bad_file_is_named_with_the_key_and_the_cure(old, new, words, tmp_path):
    path = tmp_path / "bad.toml"
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{words}"):
        read_job(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"#" * 2**21, "limit"), (b"\x89HDF\0\0\0\0\0", "not a text file")],
    ids=["large", "binary"],
)
def test_a_file_that_is_no_job(content, words, tmp_path):
    (tmp_path / "job.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_job(tmp_path / "job.toml")
    with pytest.raises(InputError, match=r"no such job file. Did you mean .*job.toml"):
        read_job(tmp_path / "jbo.toml")


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["mesh.refine"], "KEY=VALUE"),
        (["mesh.refine="], "the value is empty"),
        (["fluid.advection=off?"], "true or false"),
        (["monitor.K.boundary=[]"], "entries must be at least 1"),
        (["mesh.refine=1.5"], "whole number"),
        (["mesh.level=2"], "use mesh.refine"),
        (["mesh.builtin=cylinder", "mesh.parameters.level=2"], "is mesh.level"),
        (["mesh.scale.x=1"], "not a table"),
        (["fluid.mode.3.alpha=1"], "Count from 0"),
        (["fluid.mode=[]", "parameters.beta=0"], "no viscosity"),
        (["parameters.bta=1"], "Did you mean 'beta'"),
        (["parameters.Wi=1", "sweep.Wi=[2]"], "overrules"),
        (["monitor.drag=none"], "no such key"),
        (["boundary.inlet.velocity=[1 - y, 0]"], "expressions in quotes"),
        (['monitor.q={type="integral", expression="n_x"}'], "only on a `boundary`"),
        (["parameters.p=1", 'monitor.q={type="integral", expression="p"}'], "Rename"),
        (["time.step=0.1", "time.end=1"], "not both"),
        ([*TRANSIENT, "time.step=0"], "time.step: it must be above 0"),
        ([*TRANSIENT, "time.step=1e-12"], "limit"),
        ([*TRANSIENT, "time.start=1"], "after the start"),
        ([*TRANSIENT, "boundary.inlet.velocity=['t/T', 0]"], "unknown name 'T'"),
    ],
)
def test_bad_overrides(overrides, words):
    with pytest.raises(InputError, match=words):
        job(*overrides)


def test_overrides():
    assert job("Solver.Preset=direct").solver.preset == "direct"
    assert job("parameters.wi=0.5").sweep == {"Wi": (0.5,)}
    assert job("sweep.beta=[0.2, 0.4]").sweep == {"beta": (0.2, 0.4)}
    assert job(*TRANSIENT).first_column == "t"
    assert job("mesh.builtin=cylinder", "mesh.level=2").mesh.file is None
    assert job("boundary.INLET.mean_velocity=2").boundary["inlet"].velocity is None
    assert job("boundary.inlet.type=wall").boundary["inlet"].velocity is None
    assert list(job('boundary."a.b".type=wall', "boundary.7=none").boundary)[2:] == ["a.b"]
    for key in ("fluid.mode.0.alpha", "fluid.mode[0].Alpha", "fluid.mode.alpha"):
        assert job(f"{key}=1/4").fluid.mode[0].parameters["alpha"]({}) == 0.25
    second = 'fluid.mode.1={model="fene-p", viscosity=1, relaxation_time=2}'
    assert [mode.model for mode in job(second).fluid.mode] == ["oldroyd-b", "fene-p"]
    changed = override(job(), {"sweep.Wi": np.array([1, 2]), "parameters.size": 4})
    assert (changed.sweep_values, changed.mesh.scale) == ((1, 2), 0.004)


def test_a_periodic_pair_may_name_each_other():
    pair = [
        'boundary.a={type="periodic", partner="b"}',
        'boundary.b={type="periodic", partner="A"}',
    ]
    assert list(job(*pair).boundary)[3:] == ["a"]


@pytest.mark.parametrize("folder", ["plain", 'a "b" \\t é $HOME'])
def test_the_resolved_job_is_the_same_from_elsewhere(folder, tmp_path):
    (tmp_path / folder / "meshes").mkdir(parents=True)
    (tmp_path / folder / "meshes" / "test.msh").touch()
    extra = [*TRANSIENT, "initial.stress.xy=y/3", "initial.from=old", "fluid.mode.alpha=1e-7"]
    first = parse_job(TEXT, tmp_path / folder / "job.toml", extra)
    (tmp_path / "job.toml").write_text(job_text(first), encoding="utf-8")
    second = read_job(tmp_path / "job.toml")
    assert changes(first, second) == []
    assert job_text(second) == job_text(first)
    assert "restart = 200" in job_text(first)


def test_what_a_resumed_run_may_change():
    old = job()
    check_resumable(old, job("sweep.Wi=[0.1, 0.2, 0.3, 0.4]", "solver.preset=direct"))
    check_resumable(old, job("sweep.Wi=[0.1, 0.15]", "fluid.solvent_viscosity=0.59"), done=1)
    check_resumable(job(*TRANSIENT), job(*TRANSIENT, "time.end=2"))
    for change, words in [
        ("parameters.beta=0.5", "solvent_viscosity was 0.59 .* now 0.5 .*mode.0.viscosity"),
        ("fluid.mode.model=giesekus", "model was 'oldroyd-b' and is now 'giesekus'"),
        ("fluid.mode.relaxation_time=2*Wi", "relaxation_time"),
        ("sweep.Wi=[0.1, 0.25, 0.3]", "sweep.Wi"),
        ("mesh.refine=1", "mesh.refine was 0"),
        ("monitor.K=none", "monitor.K"),
    ]:
        with pytest.raises(InputError, match=words):
            check_resumable(old, job(change), done=2)
    driven = ["parameters.U=1", "boundary.inlet.velocity=['U*y', 0]"]
    with pytest.raises(InputError, match=r"with U = 1.0 and is now 'U\*y' with U = 2.0"):
        check_resumable(job(*driven), job(*driven, "parameters.U=2"))


@pytest.mark.parametrize(
    ("change", "dimension", "words"),
    [
        ("mesh.refine=0", 3, "inlet.velocity: it has 2 components, but the mesh is 3D"),
        ("mesh.axisymmetric=true", 3, "mesh.axisymmetric"),
        ("monitor.wake.at=[1,5, 0]", 2, "not a comma"),
        ("monitor.wake.field=u_z", 2, "no u_z"),
        ("monitor.K.component=z", 2, "x or y"),
        ("boundary.outlet.pressure=z", 2, "it uses z"),
    ],
)
def test_dimension(change, dimension, words):
    check_dimension(job(), 2)
    with pytest.raises(InputError, match=words):
        check_dimension(job(change), dimension)


def test_a_setting_that_changes_nothing_draws_a_warning():
    assert warnings(job()) == []
    assert "Wi" in warnings(job("fluid.mode=[]"))[0]
    assert "no effect" in warnings(job("solver={subdomains=64}"))[0]


def test_a_fluid_needs_no_mesh(tmp_path):
    path = tmp_path / "fluid.toml"
    path.write_text("[fluid]\ndensity = 1\nsolvent_viscosity = 3\nbody_force = ['t', 0]")
    assert read_material(path).fluid.solvent_viscosity({}) == 3


KEYS = [key for key, _ in entries(job_tables(job())) if key] + ["time", "initial", "initial.from"]
ANYTHING = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.sampled_from(KEYS), ANYTHING)
def test_any_value_at_any_key_is_refused_or_survives_writing(key, value):
    try:
        read = build_job(job_tables(job()), overrides={key: value})
    except InputError as error:
        assert str(error).startswith("the job: ")
    else:
        assert changes(read, parse_job(job_text(read))) == []
