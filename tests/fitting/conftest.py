import pytest

from hpcsolver.fitting import plot


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_plots(tmp_path, monkeypatch):
    """A plot takes longer than most fits. tests/cli/test_fit.py draws one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plot, "picture", lambda fitted: b"")
