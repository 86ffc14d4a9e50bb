"""Really run the paper's templates, on a private Slurm that oversubscribes this machine.

It shows that they work on the paper's numbers of ranks. Its times say nothing of scaling.
Options that it does not know, such as --set, go to `hpcsolver run`.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from paper import ALLOWED, published

from hpcsolver import open_result
from hpcsolver.installation import shipped

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from private_slurm import private_slurm


def run_template(slurm, level, folder, extra):
    """Submit a template, and tell whether its drag is the paper's."""
    shutil.rmtree(folder / f"m{level}-output", ignore_errors=True)
    template = shipped("slurm") / f"m{level}.sbatch"
    options = ["--wait", "--time=0", f"--output=m{level}.log", "--open-mode=truncate"]
    if slurm(
        template.with_name("submit.sh"), *options, template, *extra, cwd=folder, timeout=None
    ).returncode:
        sys.exit(f"The job failed: see {folder}/m{level}.log")
    result, paper = open_result(folder / f"m{level}-output"), published()
    reference = dict(zip(paper["Wi"], paper["M5"]))
    print(f"\nM{level} on {result.summary['ranks']} ranks and {result.summary['cores']} cores")
    print(f"  Wi      drag  paper M5  difference (at most {ALLOWED[level]})")
    differences = []
    for value, drag in zip(result.monitors["Wi"], result.monitors["K"]):
        differences.append(drag - reference[value])
        print(f"{value:4g}{drag:10.4f}{reference[value]:10.4f}{differences[-1]:+12.4f}", flush=True)
    return result.summary["ranks"] == 8 * 2**level and max(map(abs, differences)) <= ALLOWED[level]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--output", type=Path, default=Path("output/templates"))
    options, extra = parser.parse_known_args()
    options.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="slurm-") as root, private_slurm(Path(root)) as slurm:
        passed = [run_template(slurm, level, options.output, extra) for level in options.levels]
    return all(passed)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
