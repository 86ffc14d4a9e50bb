"""The package in a new environment outside the checkout, read-only: pytest -m install."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cylinder_drag import PUBLISHED, QUICK, drags

pytestmark = [pytest.mark.install, pytest.mark.timeout(900)]

CHECKOUT = Path(__file__).parents[2]


def call(*command, **how):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works_and_writes_nothing_into_itself(tmp_path, source):
    environment = tmp_path / "environment"
    call(sys.executable, "-m", "venv", "--system-site-packages", environment)
    pip = [environment / "bin/pip", "--quiet"]
    if source == "wheel":
        call(*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, CHECKOUT)
        call(*pip, "install", *tmp_path.glob("hpcsolver-*.whl"))
    else:
        call(*pip, "install", f"git+{CHECKOUT.as_uri()}")
    installed = next(environment.glob("lib/*/site-packages/hpcsolver"))
    before = contents(installed)  # root can write anywhere, so look for changes as well
    call("chmod", "-R", "a-w", environment)

    program = environment / "bin/hpcsolver"
    how = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    try:
        call(program, "init", "cylinder", **how)
        run = ["run", "cylinder/job.toml", *QUICK, "--output", "out"]
        call("mpiexec", "-n", 2, program, *run, timeout=240, **how)
        assert drags(tmp_path / "out") == [(0.1, pytest.approx(PUBLISHED[0.1], abs=0.03))]
        assert str(environment) in call(program, "slurm", "cylinder/job.toml", "--ranks", 16, **how)
        call(program, "slurm", "--templates", "cluster", **how)
        assert (tmp_path / "cluster/slurm/m5.sbatch").exists()
        call(program, "report", "out", **how)
        assert "130.3" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
        assert contents(installed) == before
    finally:
        call("chmod", "-R", "u+w", environment)
        shutil.rmtree(environment)
