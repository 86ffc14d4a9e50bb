"""docs/reference/job-file.md says what the schema does."""

import re
import runpy
from pathlib import Path

from hpcsolver.job.reading import parse_job

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "reference/job-file.md").read_text(encoding="utf-8")


def test_the_page_is_current():
    generated = runpy.run_path(str(DOCS / "generate_job_file.py"))["page"]()
    assert generated == PAGE, "Run: .venv/bin/python docs/generate_job_file.py"
    assert "| None |" not in PAGE, "Every key needs a description."


def test_each_override_on_the_page_applies_to_its_example():
    example = re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1]
    overrides = re.findall(r"^\| `--set '?(.*?)'?` \|", PAGE, re.MULTILINE)
    assert len(overrides) > 5
    for override in overrides:
        assert parse_job(example, overrides=[override]).as_typed != parse_job(example).as_typed
