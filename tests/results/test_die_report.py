"""What the report tells a die's designer, against closed forms, and in a real browser."""

import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from bs4 import BeautifulSoup
from PIL import Image
from playwright.sync_api import expect, sync_playwright

import hpcsolver
from hpcsolver.cli.main import main
from hpcsolver.physics.derived import velocity_of
from hpcsolver.results import die, exits, pictures
from hpcsolver.results.openings import Opening

ROOT = Path(__file__).parents[2]
PATIENCE = 200_000  # in ms: drawing without a graphics card is slow on a busy machine
NAME = "</script><b>&amp; %{x} $ % $"
# Two slits along -y, in mm, which are 1 and 2 high. The mesh's middle in x lies between them.
SLITS = f"""
SetFactory("OpenCASCADE");
Box(1) = {{0, 0, 0, 1, 10, 12}};
Box(2) = {{3, 0, 0, 2, 10, 12}};
Physical Surface("inlet") = {{4, 10}};
Physical Surface("outlet") = {{3, 9}};
Physical Surface("{NAME}") = {{1, 2, 7, 8}};
Physical Surface("sides") = {{5, 6, 11, 12}};
Physical Volume("melt") = {{1, 2}};
MeshSize{{:}} = 4;
"""
PRESSURE, VISCOSITY, LENGTH, WIDTH, GAPS = 1.2e5, 1000, 0.01, 0.012, np.array([0.001, 0.002])
SPEEDS = PRESSURE * GAPS**2 / (12 * VISCOSITY * LENGTH)


@pytest.fixture(autouse=True, scope="module")
def few_pixels():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pictures, "PIXELS", {2: 1000, 3: 1000})
        yield


@pytest.fixture(scope="module")
def slits(tmp_path_factory):
    directory = tmp_path_factory.mktemp("slits")
    (directory / "slits.geo").write_text(SLITS)
    job = {
        "mesh": {"file": str(directory / "slits.geo"), "scale": 0.001, "keep": True},
        "fluid": {"density": 0, "solvent_viscosity": VISCOSITY},
        "boundary": {
            "inlet": {"type": "inflow", "pressure": PRESSURE},
            "outlet": {"type": "outflow"},
            "sides": {"type": "symmetry"},
            NAME: {"type": "wall"},
        },
    }
    result = hpcsolver.run(job, directory / "out")
    assert main(["report", str(result.directory)]) == 0
    return result


def rows(html, first):
    """The numbers of the table rows that begin with some text."""
    cells = ([cell.text for cell in row("td")] for row in BeautifulSoup(html, "html.parser")("tr"))
    return np.array([row[1:] for row in cells if row[:1] == [first]], float)


def section(result, title):
    text = (result.directory / "report.html").read_text("utf-8")
    return text.split(f">{title}</h2>")[1].split("<h2 id=")[0]


def test_the_exit_of_two_slits_has_poiseuilles_flow(slits):
    html, flows = section(slits, "Inlets and exits"), SPEEDS * GAPS * WIDTH
    area = GAPS.sum() * WIDTH
    expected = [area, -flows.sum(), -flows.sum() / area, PRESSURE]
    assert rows(html, "inlet")[0] == pytest.approx(expected, rel=1e-3)
    holes = rows(html.split("each hole of")[1], "outlet")
    holes = holes[np.argsort(holes[:, 0])]
    assert holes[:, 0] == pytest.approx([0.0005, 0.004])
    assert pytest.approx(np.array([SPEEDS, [100 / 9, 800 / 9]]), rel=1e-3) == holes[:, 3:].T

    velocity = velocity_of(slits.fields())
    face = exits.speed(Opening(slits, slits.facets("outlet"), velocity)).axes[0]
    assert (face.get_xlabel(), face.get_ylabel()) == ("z", "x")
    image = face.images[0].get_array().filled(np.nan)
    x = np.linspace(0, 0.005, 2 * len(image) + 1)[1::2]
    within = np.where(x < 0.001, x * (0.001 - x), (x - 0.003) * (0.005 - x))
    exact = np.where(within > 0, PRESSURE / (2 * VISCOSITY * LENGTH) * within, np.nan)
    assert image[:, 50] == pytest.approx(exact, abs=0.02 * SPEEDS[1], nan_ok=True)


def test_the_residence_times_of_two_slits(slits):
    """In a slit, the share (1 + s/2) √(1 - s) has left by the time t, for s = 2 L / (3 U t)."""
    table = BeautifulSoup(section(slits, "Residence times"), "html.parser").table
    found = {name.text: float(cell.text) for name, cell in zip(table("th"), table("td"))}
    first, flows = LENGTH / (1.5 * SPEEDS), SPEEDS * GAPS
    assert found["first"] == pytest.approx(first.min(), rel=0.005)
    for share in (10, 50, 90, 99):
        s = np.minimum(first / found[f"{share}% have left"], 1)
        left = np.average((1 + s / 2) * np.sqrt(1 - s), weights=flows)
        assert 100 * left == pytest.approx(share, abs=0.5)
    mean = LENGTH * GAPS.sum() / flows.sum()
    assert found["volume / flow rate"] == pytest.approx(mean, rel=0.001)
    assert found["mean by flow"] == pytest.approx(mean, rel=0.02)


def test_the_balance_along_a_slit_whose_speed_rises_linearly(slits):
    facets, (x, _, z) = slits.facets("outlet"), slits.points.T
    velocity = np.outer(1 + z / WIDTH, [0, -1, 0])
    narrow = Opening(slits, facets[x[facets].max(axis=1) < 0.002], velocity)
    speed, flow = (curve.get_data() for curve in exits.speed(narrow).axes[-1].patches)
    for values, edges, _ in (speed, flow):
        assert values == pytest.approx((1 + edges[1:] / WIDTH) / 1.5, rel=0.001)


def test_the_slice_passes_through_the_fastest_part_of_the_exit(slits):
    velocity = velocity_of(slits.fields()) + np.array([0, 0, 1e-4])  # so that x is the normal
    plane = pictures.default_plane(slits, velocity)
    assert plane.normal == 0 and plane.position == pytest.approx(0.004, abs=0.00045)


def test_a_tall_slice_is_turned_with_its_field(slits):
    (view, *_) = (scene := pictures.Scene(slits, pictures.Plane(2, 0.005))).views
    assert scene.axes == [1, 0]
    assert view.sampled(slits.field("p"))[0] == pytest.approx(PRESSURE * view.x / LENGTH, rel=1e-3)


@pytest.fixture(scope="module")
def browser():
    if not (shutil.which("chromium") or os.environ.get("CI")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        flags = ["--disable-quic", "--enable-unsafe-swiftshader"]  # WebGL with no graphics card
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)


def coloured(view):
    """Which pixels have a strong colour, leaving out the legend and the scale at the sides."""
    pixels = np.asarray(Image.open(io.BytesIO(view.screenshot())).convert("RGB"), int)
    return np.ptp(pixels[:, 150:-150], axis=2) > 60


def test_the_die_is_drawn_and_turns_under_the_mouse_with_no_request(slits, browser):
    page = browser.new_page(offline=True, viewport={"width": 640, "height": 700})
    page.set_default_timeout(PATIENCE)
    address = (slits.directory / "report.html").as_uri()
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.goto(address)
    view = page.locator("#viewer")
    assert NAME in view.locator(".legendtext").all_text_contents()
    assert view.locator(".modebar-btn").count() == 3  # none of which uploads
    before = coloured(view)
    assert before.mean() > 0.1

    page.get_by_label("wall shear stress", exact=True).first.check()
    box = view.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y, steps=2)
    expect(label := view.locator(".hovertext")).to_contain_text(NAME, timeout=PATIENCE)
    stress = float(re.search(r"stress = (\S+)", label.text_content())[1])
    assert np.isclose(stress, PRESSURE * GAPS / (2 * LENGTH), rtol=1e-3).any()

    page.get_by_label("pressure", exact=True).first.check()
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 100, y - 120, steps=2)
    page.mouse.up()
    page.mouse.move(0, 0)
    after = coloured(view)
    assert after.mean() > 0.03 and (after != before).mean() > 0.05
    assert (requests, errors) == ([address], [])
    page.close()


def test_the_pictures_show_without_scripts(slits, browser):
    page = browser.new_page(java_script_enabled=False)
    page.set_default_timeout(PATIENCE)
    page.goto((slits.directory / "report.html").as_uri())
    assert page.locator("#controls").is_hidden()
    assert all(page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)"))
    for caption in ("Pressure on the walls", "Wall shear stress", "Speed through outlet"):
        assert coloured(page.get_by_alt_text(caption, exact=True)).mean() > 0.02
    page.close()


@pytest.mark.parametrize("dim", [2, 3])
def test_a_round_newtonian_extrudate_is_13_per_cent_wider_than_its_die(tmp_path, dim):
    """Tanner (1970). These coarse meshes add a few per cent."""
    mesh = {"file": str(ROOT / "meshes/extrudate.geo"), "axisymmetric": True}
    mesh |= {"parameters": {"radius": 1, "land": 3, "extrudate": 5}}
    if dim == 3:
        sizes = {"disc": 1, "around": 1, "across": 4, "along": 5, "lip": 0.05}
        mesh = {"file": str(ROOT / "meshes/profile.geo"), "parameters": sizes}
    kinds = {"wall": "wall", "surface": "free-surface", "end": "outflow"}
    kinds |= dict.fromkeys(["axis"] if dim == 2 else ["mirror_y", "mirror_z"], "symmetry")
    boundaries = {name: {"type": kind} for name, kind in kinds.items()}
    boundaries["inlet"] = {"type": "inflow", "mean_velocity": 1}
    fluid = {"density": 0, "solvent_viscosity": 1}
    job = {"mesh": mesh | {"keep": True}, "fluid": fluid, "boundary": boundaries}
    fields = (result := hpcsolver.run(job, tmp_path)).fields()
    sections = die.sections(result, fields, velocity_of(fields)[:, :dim])
    html = "".join(sections["Extrudate"])
    assert rows(html, "the die's lip")[0, -1] == pytest.approx(1)
    assert rows(html, "the extrudate's end")[0, -1] == pytest.approx(1.13, abs=0.03)
    assert "The outline of the extrudate" in html and "lip, x = 0" in html
    (end,) = rows("".join(sections["Inlets and exits"]), "end")
    assert end[1] == pytest.approx(np.pi / (1 if dim == 2 else 4), rel=0.01)


@pytest.mark.parametrize("name", ["format-1/sweep", "format-2/filling"])
def test_results_of_earlier_formats_give_a_report(cli, tmp_path, name):
    assert cli("report", ROOT / "tests" / name, "--output", tmp_path / "page.html").returncode == 0
    text = (tmp_path / "page.html").read_text("utf-8")
    assert 'alt="Pressure"' in text and "<script" not in text
