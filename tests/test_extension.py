"""A field and a kind of boundary can be added in one short file, outside the package."""

from pathlib import Path

EXTENSION = Path(__file__).with_name("extension_age.py")


def test_the_fluids_age_on_two_ranks_with_every_preset(python, tmp_path):
    done = python(EXTENSION, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Resuming after 1 rows") == 6
    assert len(EXTENSION.read_text().splitlines()) <= 80
