"""The report: on any state of a run, and with the user's text as text."""

import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from stored import JOB, box_part, commit, open_store

from hpcsolver.results import charts
from hpcsolver.results.result import open_result

NAME = '=<script>document.title="run"</script>, $\\x$ & 力'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text.append(data)

    @property
    def images(self):
        return [attributes["alt"] for tag, attributes in self.tags if tag == "img"]


@pytest.fixture(scope="module")
def failed(comm, tmp_path_factory):
    """A failed sweep with awkward names, and its report."""
    from hpcsolver.cli.main import main

    directory = tmp_path_factory.mktemp("failed") / "<b>&"
    text = JOB.replace("monitor.K", f"monitor.{json.dumps(NAME)}")
    with open_store(comm, directory, text, part=box_part(comm, floor="a/<i>b")) as store:
        commit(store, 1.0)
        commit(store, 2.0)
        store.commit(
            None, warnings=["<i>Too coarse."], more={"balances": [{"value": 2, "work": 7.25}]}
        )
        store.finish("failed", "No convergence at <Wi> = 3.", {"assembly": 1.0})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcsolver.results.pictures.PIXELS", {2: 1000})
        assert main(["report", str(directory)]) == 0
    return directory


def test_the_page_is_whole_and_names_stay_text(failed):
    page = Page((failed / "report.html").read_text("utf-8"))
    assert {NAME, "Velocity", "Pressure", "Streamlines", "Polymer stress T_xx"} < set(page.images)
    assert {"Cells, coloured by rank", "Newton and Krylov histories"} < set(page.images)
    assert {NAME, "<b>&", "a/<i>b", "0.666666667", "Status: failed."} < set(page.text)
    assert {" <i>Too coarse.", "work", "7.25"} < set(page.text)
    assert "estimated error" in page.text and "residual" not in page.text
    assert not {"script", "i", "wi"} & {tag for tag, _ in page.tags}
    links = [
        value for _, given in page.tags for key, value in given.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("data:", "#")) for link in links)


RATES, EVEN = np.array([1, 3, 10, 30, 100, 300, 1000.0]), np.linspace(0.01, 1, 100)


@pytest.mark.parametrize(
    ("values", "monitored", "in_time", "scales"),
    [
        (RATES, RATES**0.4, False, "log log"),
        (RATES, -(RATES**0.4), False, "log symlog"),
        (np.append(0, RATES), np.append(0, RATES), False, "symlog symlog"),
        (RATES, 130 - RATES / 100, False, "log linear"),
        (RATES, RATES - 50, False, "log linear"),
        (RATES, 0 * RATES, False, "log linear"),
        (EVEN, EVEN, False, "linear linear"),
        (EVEN, np.exp(-20 * EVEN), True, "linear log"),
        (RATES, 1 - np.exp(-RATES / 50), True, "linear linear"),
    ],
)
def test_values_that_span_decades_get_logarithmic_axes(values, monitored, in_time, scales):
    (axes,) = charts.monitor("rate", values, monitored, in_time).axes
    assert f"{axes.get_xscale()} {axes.get_yscale()}" == scales


def test_a_name_is_no_formula_in_the_csv(failed):
    with (failed / "monitors.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.reader(file)) == ["Wi", "'" + NAME]
    assert list(open_result(failed).monitors) == ["Wi", NAME]


def test_a_run_killed_before_its_first_step(comm, python, tmp_path):
    open_store(comm, tmp_path).close()
    code = (
        "import sys; from hpcsolver.cli.main import main; main(['report', sys.argv[1]]);"
        "print([name for name in ('mpi4py.MPI', 'petsc4py') if name in sys.modules])"
    )
    assert python("-c", code, tmp_path, env={"DISPLAY": ""}).stdout.endswith("[]\n")
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert page.images == ["Cells, coloured by rank"] and "Status: stopped." in page.text


def test_3d_is_shown_as_a_slice(comm, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsolver.results.pictures.PIXELS", {3: 1000})
    with open_store(comm, tmp_path, part=box_part(comm, dim=3, n=2)) as store:
        commit(store, 1.0)
    assert cli("report", tmp_path).returncode == 0
    images = Page((tmp_path / "report.html").read_text("utf-8")).images
    assert "Cells in the slice z = 0.5, coloured by rank" in images
    for plane, message in [("z=7", "misses the mesh"), ("w=1", "not a plane")]:
        answer = cli("report", tmp_path, "--slice", plane)
        assert answer.returncode == 2 and message in answer.stderr


def test_a_directory_without_results(cli, tmp_path):
    answer = cli("report", tmp_path)
    assert answer.returncode == 2 and "holds no results" in answer.stderr
