"""The commands of docs/guide/die-tutorial.md, with the runs kept on the first, coarse mesh."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

import hpcsolver

PAGE = (Path(__file__).parents[2] / "docs/guide/die-tutorial.md").read_text(encoding="utf-8")
COARSE = ["--set", "mesh.keep=true", "--set", "mesh.refine=0"]
FLOW_RATE, VOLUME = 3.5e-7, 4.72e-6  # the volume is OpenCASCADE's


def test_the_tutorial_leads_from_the_step_file_to_the_report(cli, tmp_path, monkeypatch):
    pytest.importorskip("igl")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hpcsolver.results.pictures.PIXELS", {3: 1000})
    for line in re.findall(r"```sh\nhpcsolver (.*)\n```", PAGE):
        done = cli(*shlex.split(line), *COARSE * line.startswith("run"))
        assert done.returncode == 0, f"{line}\n{done.stderr}"
    quoted = re.search(r"(?s)```toml\n(.*?)```", PAGE)[1]
    assert tomllib.loads(quoted) == tomllib.loads(Path("job.toml").read_text(encoding="utf-8"))
    assert 'id="viewer"' in Path("faces.html").read_text(encoding="utf-8")

    result = hpcsolver.open_result("results")
    found = {name: column[0] for name, column in result.monitors.items()}
    assert found["thick"] + found["thin"] == pytest.approx(FLOW_RATE, rel=1e-3)
    assert found["stay"] == pytest.approx(VOLUME / FLOW_RATE, rel=0.005)
    # The page has a finer mesh's values. This mesh's estimated error of the pressure is 13%.
    for name, error in {"pressure": 0.2, "thick": 0.03, "stay": 0.005}.items():
        stated = float(re.search(rf"\| `{name}`.*? \| ([\d.e-]+)", PAGE)[1])
        assert found[name] == pytest.approx(stated, rel=error)
    page = Path("results/report.html").read_text(encoding="utf-8")
    for title in ("Walls", "Inlets and exits", "Residence times", "Flow"):
        assert f"| {title} |" in PAGE and f">{title}</h2>" in page
    assert 'alt="Time since the fluid entered"' in page
    assert hpcsolver.open_result("finer").status == "converged"
