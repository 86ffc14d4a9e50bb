"""benchmarks/verification.py: it runs the scripts, keeps their output and says how each went."""

import re
import shutil
from pathlib import Path

import pytest

from benchmarks import verification

ROOT = Path(__file__).parents[1]
LINES = [line for lines in verification.SECTIONS.values() for line in lines]
STAND_INS = {
    "accuracy/models": "import sys; print('given', *sys.argv[1:])",
    "accuracy/contraction": "print('  vortex 2  MISSED'); raise SystemExit(1)",
    "paper": "raise ValueError('broken')",
}


@pytest.fixture
def verify(python, tmp_path):
    """Run the command beside scripts that only pretend to measure."""
    shutil.copy(ROOT / "benchmarks/verification.py", tmp_path)
    (tmp_path / "accuracy").mkdir()
    for name, text in STAND_INS.items():
        (tmp_path / f"{name}.py").write_text(text)
    return lambda *words: python("verification.py", *words, cwd=tmp_path, env={"PEER_PYTHON": ""})


def test_the_output_is_kept_and_what_cannot_run_is_skipped_by_name(verify, tmp_path):
    done = verify("pyoomph", "models", "public-meshes", "--ranks", 3, "--output", "my logs")
    assert done.returncode == 0 and "models: ok" in done.stdout
    assert re.findall(r"(\S+): skipped", done.stdout) == ["pyoomph", "public-meshes"]
    log = (tmp_path / "my logs/models/models.log").read_text()
    assert log.endswith("given --ranks 3 --output my logs/models\n")


def test_a_miss_is_told_from_a_failure_and_neither_stops_the_rest(verify):
    done = verify("cylinder", "contraction", "models")
    verdicts = dict(re.findall(r"^(\S+): (\w+) \(", done.stdout, re.MULTILINE))
    assert verdicts == {"cylinder": "FAILED", "contraction": "MISSED", "models": "ok"}
    assert done.returncode == 1 and "vortex 2" in done.stdout


def test_an_unknown_section_is_refused_before_any_runs(verify, tmp_path):
    done = verify("models", "modles")
    assert done.returncode == 2 and "no section modles" in done.stderr
    assert not (tmp_path / "output").exists()


@pytest.mark.parametrize("line", LINES)
def test_each_script_knows_the_options_and_the_cases_that_it_is_given(line):
    script, *words = line.split()
    source = (ROOT / "benchmarks" / f"{script}.py").read_text(encoding="utf-8")
    if "Bench(" in source:
        source += (ROOT / "benchmarks/bench.py").read_text(encoding="utf-8")
    for word in words:
        if word.startswith("--"):
            assert f'"{word}"' in source
        elif word[0].isalpha():
            assert f"def {word.replace('-', '_')}(bench)" in source or f'    "{word}": ' in source
