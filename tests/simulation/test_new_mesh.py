"""A change of mesh within a run."""

import re

import h5py
import pytest
from remeshing import JOB, assert_exact, refine_at

import hpcsolver
from hpcsolver.storage.store import Store


@pytest.mark.parametrize("order", [2, 3])
def test_a_run_goes_on_and_resumes_on_its_new_mesh(tmp_path, monkeypatch, order):
    refine_at(monkeypatch, 0.1, 0.3)
    changes = {"mesh.order": order}
    assert_exact(hpcsolver.run(JOB, tmp_path, overrides=changes), 0.4, [1, 4, 16])
    listed = (tmp_path / "fields.xdmf").read_text()
    result = hpcsolver.run(JOB, tmp_path, overrides=changes | {"time.end": 0.6}, resume=True)
    assert_exact(result, 0.6, [1, 4, 16, 16])
    assert result.summary["cells"] == len(result.cells)
    text = (tmp_path / "fields.xdmf").read_text()
    assert text.startswith(listed.removesuffix("</Grid>\n</Domain>\n</Xdmf>\n"))
    with h5py.File(tmp_path / "fields.h5") as file:
        for shape, path in re.findall(r'Dimensions="([\d ]+)"[^>]*>fields.h5:([^<]+)', text):
            assert file[path].shape == tuple(map(int, shape.split()))


def test_a_kill_before_the_new_checkpoint_leaves_the_old_mesh(tmp_path, monkeypatch):
    write = Store._write_checkpoint

    def killed(self, *arguments, **how):
        if self.part.number == 2:
            raise KeyboardInterrupt
        write(self, *arguments, **how)

    with monkeypatch.context() as patch:
        refine_at(patch, 0.1, 0.2)
        patch.setattr(Store, "_write_checkpoint", killed)
        with pytest.raises(KeyboardInterrupt):
            hpcsolver.run(JOB, tmp_path)
    refine_at(monkeypatch, 0.4)
    result = hpcsolver.run(JOB, tmp_path, overrides=["time.end=0.6"], resume=True)
    assert_exact(result, 0.6, [1, 4, 4, 16])


def test_what_else_reads_a_run_with_several_meshes(tmp_path, monkeypatch, cli):
    with monkeypatch.context() as patch:
        refine_at(patch, 0.3)
        hpcsolver.run(JOB, out := tmp_path / "out")
    assert cli("report", out, "--value", "0.2").returncode == 0
    assert (
        f"{len(hpcsolver.open_result(out).cells) // 4} triangles"
        in (out / "report.html").read_text()
    )
    answer = cli("run", JOB, "-o", out, "--resume", "--set", "mesh.refine=1")
    assert answer.returncode == 2 and "mesh.refine" in answer.stderr
    (out / "fields.h5").unlink()
    answer = cli("run", JOB, "-o", out, "--resume")
    assert answer.returncode == 2 and "fields.h5 is missing" in answer.stderr
