"""Really run the paper's templates, on a private Slurm that oversubscribes this machine.

It shows that they work on the paper's numbers of ranks. Its times say nothing of scaling.
With --limits it only writes each template's memory and time, from the estimate.
Options that it does not know, such as --set, go to `hpcsolver run`.
"""

import argparse
import re
import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.paper import ALLOWED, published
from hpcsolver import open_result
from hpcsolver.runtime.installation import shipped

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests" / "helpers"))
from private_slurm import private_slurm
from template_limits import RUNS, limits


def write_limits():
    for name in RUNS:
        template = shipped("slurm") / f"{name}.sbatch"
        text = template.read_text()
        for option, value in limits(name).items():
            text = re.sub(f"(?<=#SBATCH --{option}=).*", value, text)
        template.write_text(text)


def run_template(slurm, level, folder, extra):
    """Submit a template, and tell whether its drag is the paper's and its memory sufficed."""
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
    asked = int(re.search(r"--mem-per-cpu=(\d+)M", template.read_text())[1])
    peak = max(result.summary["peak_memory_mib"])
    print(f"The largest rank took {peak:.0f} MiB of the {asked} that the template asks for.")
    for kind in ("newton_iterations", "linear_iterations"):
        print(f"{kind}: {sum(step[kind] for step in result.summary['steps'])}", flush=True)
    agrees = max(map(abs, differences)) <= ALLOWED[level]
    return result.summary["ranks"] == 8 * 2**level and agrees and peak <= asked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--output", type=Path, default=Path("output/templates"))
    parser.add_argument("--limits", action="store_true")
    options, extra = parser.parse_known_args()
    if options.limits:
        write_limits()
        return True
    options.output.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="slurm-") as root, private_slurm(Path(root)) as slurm:
        passed = [run_template(slurm, level, options.output, extra) for level in options.levels]
    return all(passed)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
