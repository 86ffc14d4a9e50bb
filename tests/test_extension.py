"""A field, a kind of boundary or an analysis takes one short file, outside the package."""

from pathlib import Path

EXTENSION = Path(__file__).with_name("extension_age.py")
ANALYSIS = Path(__file__).with_name("extension_analysis.py")


def test_the_fluids_age_on_two_ranks_with_every_preset(python, tmp_path):
    done = python(EXTENSION, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Resuming after 1 rows") == 6
    assert len(EXTENSION.read_text().splitlines()) <= 80


def test_an_analysis_with_a_table_and_a_finer_mesh_on_two_ranks_and_resumed(python, tmp_path):
    done = python(ANALYSIS, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "Resuming after 2 rows" in done.stdout
    assert len(ANALYSIS.read_text().splitlines()) <= 60
