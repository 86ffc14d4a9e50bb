"""Every benchmark runs to its end. At this size its figures mean nothing, so they may miss.

The scripts run as they are, in a copy of the checkout. Around them, meshes and jobs are made tiny,
and what they start runs in this process, on one rank, which saves a start-up for each run.
"""

import contextlib
import io
import runpy
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import measured
import meshing
import pytest
from cylinder_drag import TINY
from small_jobs import mode

from hpcsolver.cli.main import main
from hpcsolver.job import reading
from hpcsolver.mesh.making import load

CHECKOUT = Path(__file__).parents[1]
# Tests of their own run these.
ELSEWHERE = ("cad", "ordinary", "pairs", "kills", "slurm_templates", "surfaces", "verification")
NEEDS_PYOOMPH = "peer"
ARGUMENTS = {
    "adaptation": ["--set", "mesh.refine=0"],
    "adapted_dies": ["thin-walls"],  # the others need public files
    "cluster_model": ["--solved", "2"],
    "cold_start": ["further-mode"],  # the others do nothing but compile
    "cylinder_meshes": ["--level", "2"],
    "contests": ["accuracy", "quarter-size", "size"],  # the stand-in for the peer knows no time
    "dies": ["slab"],  # the others need public files, or many ranks
    "design": ["thirty"],  # the others solve what tests/studies does
    "free_surfaces": ["contest"],  # the others solve what tests/simulation does
    "materials": ["hadamard"],
    "mesh_reading": ["--cells", "200"],
    "modes": ["capillary"],
    "production": ["squeeze"],  # the others have meshes that cannot be made tiny
    "public_duct": ["."],
    "public_meshes": ["."],
    "public_rheometry": ["."],
    "research": ["pipe", "creep"],
    "residence": ["pipe"],
    "stability": ["smear", "taylor", "rough-contest"],
    "two_ranks": ["--level", "1", "--set", TINY[1], "--set", "sweep.Wi=[0.01]"],  # under mpiexec
}
FINEST = {"cluster_model": 3, "error_estimate": 3}  # of those that need levels which differ
RING = {"edges": 8, "across": 2, "layers": 2, "upstream": 2, "downstream": 2}
MESHES = {
    "annulus": {"along": 2, "across": 2},
    "blocked-channel": {"edges": 8, "growth": 1, "far": 2, "downstream": 4},
    "capillary": {"across": 2},
    "contraction": {"corner": 0.5, "growth": 1, "size": 1, "upstream": 8, "downstream": 8},
    "cylinder": RING,
    "drop_in_box": {"near": 0.7, "behind": 3, "ahead": 3, "width": 3},
    "duct": {},
    "duct-cylinder": RING | {"layers": 1, "deep": 1},
    "extrudate": {"lip": 0.3, "cells": 1.5, "land": 2, "extrudate": 2},
    "flat-entry": {"corner": 0.5},
    "plain-cylinder": {"size": 1, "half_length": 3},
    "profile_die": {"size": 8},
    "rectangle": {"along": 3, "across": 3},
    "round_pipe": {"size": 1},
    "schaefer-turek": {"edges": 8, "growth": 1, "wake": 0.2, "far": 0.4},
    "sphere": {"near": 0.7, "far": 3},
    "sphere_wedge": {"near": 0.7, "far": 3},
    "square-contraction": {"across": 1, "outer": 1, "along": 1},
    "square-duct": {"across": 2},
}
END = 0.25  # of a transient run
WEAK = "0.01 * "  # of the relaxation times, so that a tiny mesh has a solution at every value
PEER = """#!/bin/sh
echo '{"unknowns": 1, "value": 1, "drags": [1, 2, 3, 4, 5, 6], "swells": [1]}'
"""
DRAWINGS = {}


def shrink_meshes(monkeypatch, finest):
    read_geo = load.read_geo

    def tiny(path, parameters, refine, budget):
        parameters = {**parameters, **MESHES[path.stem]}
        if "level" in parameters:
            parameters["level"] = min(parameters["level"], finest)
        key = path.stem, *sorted(parameters.items())
        if key not in DRAWINGS:
            DRAWINGS[key] = read_geo(path, parameters, 0, budget)
        return replace(DRAWINGS[key], refinements=refine)

    monkeypatch.setattr(load, "read_geo", tiny)


def shrink_jobs(monkeypatch):
    validate = reading.validate

    def tiny(kind, tables, path):
        validate(kind, tables, path)
        tables.get("mesh", {}).pop("order", None)  # each order has kernels of its own
        if tables.get("adapt"):  # one round for each row
            tables["adapt"]["max_unknowns"] = 1
            tables["sweep"] = {n: values[:1] for n, values in tables.get("sweep", {}).items()}
        if tables.get("time"):
            tables["time"]["end"] = min(END, 8 * tables["time"]["step"])
        for first in tables["fluid"].get("mode", [])[:1]:  # and so has each list of models
            time = str(first["relaxation_time"])
            time = time if WEAK in time else f"{WEAK}({time})"
            tables["fluid"]["mode"] = [mode("oldroyd-b", first["viscosity"], time)]
        return validate(kind, tables, path)

    monkeypatch.setattr(reading, "validate", tiny)


def run_script(script, *arguments):
    """Return the exit status."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [script, *arguments])
        try:
            runpy.run_path(script, run_name="__main__")
        except SystemExit as end:
            return end.code
    return 0


def keep_in_this_process(monkeypatch):
    real = subprocess.run

    def run(command, check=False, **options):
        words = list(map(str, command))
        if words[0] == "make":  # its last line is the run, or else the set-up, which is done
            recipe = real([*words, "--dry-run", "--silent"], capture_output=True, check=True)
            words = shlex.split(recipe.stdout.decode().splitlines()[-1])
        words = words[3:] if words[0] == "mpiexec" else words
        if "hpcsolver" in (names := [Path(word).name for word in words[:4]]):
            work = partial(main, words[names.index("hpcsolver") + 1 :])
        elif "benchmarks" in Path(words[1]).parts and names[0] != NEEDS_PYOOMPH:
            work = partial(run_script, *words[1:])
        elif words[1] == "scripts/setup.sh":
            return subprocess.CompletedProcess(command, 0, "")
        else:  # such as the compilers, whose threads must leave sys.stdout alone
            return real(command, check=check, **options)
        with contextlib.redirect_stdout(io.StringIO()) as output:
            status = work()
        done = subprocess.CompletedProcess(command, status, output.getvalue())
        if check:
            done.check_returncode()
        return done

    monkeypatch.setattr(subprocess, "run", run)


def stand_in_for_what_is_not_shipped(monkeypatch):
    Path("peer").write_text(PEER)
    Path("peer").chmod(0o755)
    monkeypatch.setenv("PEER_PYTHON", str(Path("peer").resolve()))
    monkeypatch.setenv("RELEASE", str(CHECKOUT))
    for name in runpy.run_path("benchmarks/accuracy/public_meshes.py")["EXPECTED"]:
        meshing.rectangle(2, 2).named(top="bottom").write(f"{name}.msh")
    sides = {"back": "inlet", "front": "outlet", "left": "cyl"}
    sides |= dict.fromkeys(["right", "bottom", "top"], "wall")
    meshing.box(2, 2, 1).named(**sides).write("opencmp_cylinder_3d.msh")
    sweep = measured.rows(measured.FREQUENCIES, measured.moduli(), separator=" ")
    Path("ldpe-160c.tts").write_text(sweep)
    Path("ldpe-start-up").mkdir()
    Path("ldpe-start-up/a.uext").write_text("gdot=0.01;\n1 190\n2 220\n4 260\n")


@pytest.mark.parametrize(
    "script",
    [
        path.relative_to(CHECKOUT)
        for path in sorted(CHECKOUT.glob("benchmarks/**/[!_]*.py"))
        if not {path.parent.name, path.stem} & {*ELSEWHERE}
        and not path.stem.startswith(NEEDS_PYOOMPH)
    ],
    ids=lambda path: path.stem,
)
def test_a_benchmark_runs_to_its_end(script, tmp_path, monkeypatch, comm):
    name = script.stem
    for folder in ("benchmarks", "jobs", "meshes"):
        shutil.copytree(CHECKOUT / folder, tmp_path / folder)
    shutil.copy(CHECKOUT / "Makefile", tmp_path)
    monkeypatch.chdir(tmp_path)
    stand_in_for_what_is_not_shipped(monkeypatch)
    shrink_meshes(monkeypatch, FINEST.get(name, 1))
    shrink_jobs(monkeypatch)
    keep_in_this_process(monkeypatch)
    status = run_script(str(tmp_path / script), *ARGUMENTS.get(name, []))
    assert status in (0, 1, "This needs two cores.")
