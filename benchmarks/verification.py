"""Measure the figures of docs/reference/verification.md, by running the scripts of this folder.

    python benchmarks/verification.py [SECTION]... [--ranks N] [--meshes FOLDER] [--output FOLDER]

With no SECTION it measures `accuracy`: the sections that one rank can do, and whose figures do not
depend on the machine. Those of `speed` take times or start many ranks, so they need a quiet machine
with two cores and 24 GiB. What each script prints is kept in OUTPUT/SECTION/SCRIPT.log.
The exit status is 1 if a figure misses its limit or a script fails.
"""

import argparse
import os
import platform
import re
import resource
import shlex
import subprocess
import sys
import time
from pathlib import Path

import hpcsolver
from hpcsolver.runtime.machine import mpiexec_environment, own_cores

BENCH = "--ranks {ranks} --output {output}"
TIMED = "--ranks 2 --output {output}"  # the page's times are those of two cores

# For each section, the scripts that measure it, with their arguments.
ACCURACY = {
    "ordinary-jobs": ["ordinary/jobs --seed 2514 --output {output}"],
    "process-jobs": ["ordinary/jobs --seed 2513 --process --output {output}"],
    "cylinder": [f"paper --levels 1 2 3 --overwrite {BENCH}"],
    "error-estimate": [f"accuracy/error_estimate {BENCH}"],
    "newton": [f"speed/sweeps newton elastic {BENCH}"],
    "models": [f"accuracy/models {BENCH}"],
    "contraction": ["accuracy/contraction"],
    "time": [
        f"accuracy/transient start-up order settling cavity schaefer-turek vortex-shedding {BENCH}"
    ],
    "three-dimensions": [f"accuracy/three_dimensions {BENCH}"],
    "stability": [f"accuracy/stability channels smear taylor shedding cross-slot {BENCH}"],
    "surface-waves": [f"accuracy/stability waves draw-resonance {BENCH}"],
    "sensitivities": [f"accuracy/stability sensitivities {BENCH}"],
    "free-surfaces": [
        f"accuracy/free_surfaces newtonian elastic melt profile filament beads bubble drop {BENCH}"
    ],
    "adaptation": [f"accuracy/adaptation wake-0.8 turn known held-back ldpe 3d {BENCH}"],
    "long-cells": [f"accuracy/adapted_dies thin-walls {BENCH}"],
    "design": ["accuracy/design --output {output}"],
    "materials": ["accuracy/materials --output {output}"],
    "layered-jobs": ["ordinary/jobs --seed 8802 --layered --output {output}"],
    "research": ["accuracy/research --output {output}"],
    "residence": ["accuracy/residence"],
    "meshes": ["speed/cylinder_meshes --level 3 --sizes-only"],
    "public-meshes": [
        "accuracy/public_meshes {meshes}",
        "accuracy/public_duct {meshes} --output {output}/duct",
    ],
}
SPEED = {
    "ranks": ["speed/sweeps ranks --output {output}", "accuracy/transient ranks --output {output}"],
    "kills": ["speed/kills --kills 150 --seed 3"],
    "capillary": [f"speed/capillary {TIMED}"],
    "pyoomph": [f"peers/contests {TIMED}"],
    "pyoomph-onset": ["accuracy/stability rough-contest close-contest --output {output}"],
    "pyoomph-swell": ["accuracy/free_surfaces contest --output {output}"],
    "adaptation-speed": ["accuracy/adaptation wake-0.7 speed --output {output}"],
    "linearised": ["accuracy/stability ranks sensitivity-cost --output {output}"],
    "growth": [f"speed/sweeps growth fine finest {TIMED}"],
    "wake": [f"speed/sweeps wake {TIMED}"],
    "presets": [f"speed/sweeps presets {TIMED}"],
    "subdomains": ["speed/sweeps subdomains --output {output}"],
    "modes": [f"speed/modes capillary {BENCH}", f"speed/modes half-die die {TIMED}"],
    "cold-start": [f"speed/cold_start {TIMED}"],
    "iterations": ["speed/iterations --output {output}"],
    "assembly": ["speed/assembly"],
    "two-ranks": ["speed/two_ranks --output {output}/study"],
    "million-unknowns": ["speed/million_unknowns --output {output}/run"],
    "long-run": ["accuracy/transient memory --output {output}"],
    "large-meshes": ["speed/cylinder_meshes", "speed/mesh_reading"],
    "make-run": ["speed/make_run"],
    "report": ["speed/report"],
}
SECTIONS = ACCURACY | SPEED
GROUPS = {"accuracy": ACCURACY, "speed": SPEED}
LONGEST = 4 * 3600  # seconds for one script, of which the slowest takes minutes


def lacking(section, options):
    """Return what a section needs and does not have, if anything."""
    if section == "public-meshes" and options.meshes is None:
        return "it needs --meshes FOLDER, with the files that public_meshes.py lists"
    if section.startswith("pyoomph") and not os.environ.get("PEER_PYTHON"):
        return "it needs PEER_PYTHON, a Python that has pyoomph; see contests.py"
    return None


def machine():
    cpus = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpus.read_text()) if cpus.exists() else None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"hpcsolver {hpcsolver.__version__} on {len(own_cores())} cores of "
        f"{named[1] if named else platform.machine()}, with {memory:.0f} GiB"
    )


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(line, folder, options):
    """Run one script, say how it went, and return whether it met all its limits."""
    places = {"ranks": options.ranks, "output": folder, "meshes": options.meshes}
    script, *arguments = (word.format(**places) for word in line.split())
    command = [sys.executable, "-u", str(Path(__file__).parent / f"{script}.py"), *arguments]
    log = folder / f"{Path(script).name}.log"
    started, used = time.perf_counter(), processor_seconds()
    with log.open("a", encoding="utf-8") as file:
        print(f"# {machine()}\n# {shlex.join(command)}", file=file, flush=True)
        status = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=subprocess.STDOUT,
            env=mpiexec_environment(options.ranks),
            timeout=LONGEST,
        ).returncode
    text = log.read_text(encoding="utf-8", errors="replace")
    missed = status == 1 and "Traceback (most recent call last)" not in text
    verdict = "ok" if status == 0 else "MISSED" if missed else "FAILED"
    seconds, used = time.perf_counter() - started, processor_seconds() - used
    print(f"{folder.name}: {verdict} ({seconds:.0f} s, {used:.0f} s of processor time). See {log}")
    for figure in re.findall(r".*MISSED.*", text):
        print(f"    {figure.strip()}")
    return status == 0


def main():
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0],
        epilog=" ".join(f"{name}: {', '.join(group)}." for name, group in GROUPS.items()),
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="or accuracy, or speed")
    parser.add_argument("--ranks", type=int, default=1, help="for the sections of accuracy")
    parser.add_argument("--meshes", type=Path, help="the folder of the public meshes")
    parser.add_argument("--output", type=Path, default=Path("output/verification"))
    options = parser.parse_args()
    chosen = [
        name for word in options.sections or ["accuracy"] for name in GROUPS.get(word, [word])
    ]
    if unknown := [name for name in chosen if name not in SECTIONS]:
        parser.error(
            f"there is no section {unknown[0]}. Choose from: {', '.join(GROUPS | SECTIONS)}"
        )
    if options.meshes and not options.meshes.is_dir():
        parser.error(f"--meshes: there is no folder {options.meshes}")

    sys.stdout.reconfigure(line_buffering=True)
    print(machine())
    met = []
    for section in dict.fromkeys(chosen):
        if reason := lacking(section, options):
            print(f"{section}: skipped, because {reason}")
            continue
        (folder := options.output / section).mkdir(parents=True, exist_ok=True)
        for log in folder.glob("*.log"):  # a script that runs twice adds to its log
            log.unlink()
        met += [measure(line, folder, options) for line in SECTIONS[section]]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
