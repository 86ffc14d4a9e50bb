"""The output directory: what it holds, what it refuses, and what survives a kill or a full disk."""

import errno
import json
import os
import shutil
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
from stored import JOB, box_part, commit, contents, exact, open_store, run

from hpcsolver.errors import InputError
from hpcsolver.job.changes import changes
from hpcsolver.job.reading import parse_job, read_job
from hpcsolver.results.result import open_result
from hpcsolver.storage.store import check_directory

LONGER = JOB.replace("[1, 2, 3]", "[1, 2, 3, 4]")


def assert_whole(directory, values):
    result = open_result(directory)
    assert result.status == "converged"
    assert result.monitors["Wi"].tolist() == result.values.tolist() == values
    assert result.monitors["K"].tolist() == [value / 3 for value in values]
    assert [step["value"] for step in result.summary["steps"]] == values
    assert (directory / "fields.xdmf").read_text().count("<Time ") == len(values)
    with h5py.File(directory / "fields.h5") as file:
        for index, value in enumerate(values):
            for name, field in exact(result.points, value).items():
                np.testing.assert_array_equal(file[f"frames/{index}/{name}"], field)


@pytest.fixture
def done(comm, tmp_path):
    run(comm, tmp_path / "out")
    return tmp_path / "out"


def test_a_run_leaves_the_documented_files(comm, tmp_path):
    store = run(comm, tmp_path)
    assert_whole(tmp_path, [1, 2, 3])
    assert set(contents(tmp_path)) == {
        *("monitors.csv", "summary.json", "fields.h5", "fields.xdmf", "job.toml"),
        *("checkpoint.h5", "history.jsonl", "partition.h5"),
    }
    assert (tmp_path / "monitors.csv").read_text().startswith("Wi,K\n1.0,0.3333333333333333\n")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [summary[key] for key in ("ranks", "nodes", "cells")] == [1, 49, 18]
    assert not changes(parse_job(store.text), read_job(tmp_path / "job.toml"))


def test_resume_drops_what_came_after_the_checkpoint(comm, tmp_path):
    with open_store(comm, tmp_path, resume=True) as store:
        assert store.checkpoint is None
        commit(store, 1.0)
        commit(store, 2.0, checkpoint=False)
        commit(store, 3.0, checkpoint=False)
    killed = open_result(tmp_path)
    assert (killed.status, len(killed.summary["steps"])) == ("stopped", 3)
    with open_store(comm, tmp_path, resume=True) as store:
        assert (store.rows, store._fields.count, store.checkpoint.progress) == (1, 1, {"value": 1})
        np.testing.assert_array_equal(store.checkpoint.arrays["state"], store.part.points)
    run(comm, tmp_path, LONGER, resume=True)
    assert_whole(tmp_path, [1, 2, 3, 4])


@pytest.mark.parametrize("how", ["resume", "overwrite"])
def test_a_kill_between_any_two_writes_loses_nothing(comm, tmp_path, how):
    """Copy the directory at every call that may change it: that is all that a kill can leave."""
    live, copies, seen = tmp_path / "live", [], [None]
    with open_store(comm, live) as store:
        commit(store, 1.0)
        commit(store, 2.0, checkpoint=False)
    changing = {"pwrite", "ftruncate", "truncate", "replace", "unlink", "open", "__exit__"}

    def copy(frame, event, function):
        if event == "c_return" and function.__name__ in changing and contents(live) != seen[0]:
            seen[0] = contents(live)
            copies.append(shutil.copytree(live, tmp_path / str(len(copies))))

    text = JOB.replace("[1, 2, 3]", "[1, 2]")
    sys.setprofile(copy)
    try:
        run(comm, live, text, **{how: True})
    finally:
        sys.setprofile(None)
    assert len(copies) > 30
    for directory in copies:
        if how == "resume":
            result = open_result(directory)
            for value in result.values:
                assert (result.field("p", value) == exact(result.points, value)["p"]).all()
        run(comm, directory, text, resume=True)
        assert_whole(directory, [1, 2])


def test_a_full_disk_at_any_write_keeps_the_checkpoint(comm, done, tmp_path, monkeypatch):
    pwrite, failures = os.pwrite, 0

    def half_then_full(descriptor, data, offset):
        if (left := next(countdown, 0)) == 1:
            raise OSError(errno.ENOSPC, "No space left on device")
        return pwrite(descriptor, data[: len(data) // 2] if left == 2 else data, offset)

    for writes in range(1, 200):
        directory = shutil.copytree(done, tmp_path / str(writes))
        with open_store(comm, directory, LONGER, resume=True) as store, monkeypatch.context() as m:
            countdown = iter(range(writes, 0, -1))
            m.setattr(os, "pwrite", half_then_full)
            try:
                commit(store, 4.0)
                break
            except InputError as error:
                assert "disk is full" in str(error) and "--resume" in str(error)
                failures += 1
        assert contents(directory)["checkpoint.h5"] == contents(done)["checkpoint.h5"]
        assert contents(directory).keys() == contents(done).keys()
        assert (directory / "fields.xdmf").read_text().endswith("</Xdmf>\n")
        run(comm, directory, LONGER, resume=True)
        assert_whole(directory, [1, 2, 3, 4])
    assert failures > 15


def test_the_tables_are_repaired(comm, done):
    (done / "monitors.csv").write_text("Wi;K\n1,0;0,3")
    (done / "fields.xdmf").unlink()
    (done / "summary.json").write_text("{")
    with pytest.raises(InputError, match="damaged"):
        open_result(done)
    run(comm, done, resume=True)
    assert_whole(done, [1, 2, 3])


def test_a_run_resumes_without_its_earlier_frames(comm, done):
    (done / "fields.h5").unlink()
    run(comm, done, LONGER, resume=True)
    result = open_result(done)
    assert (result.monitors["Wi"].tolist(), result.values.tolist()) == ([1, 2, 3, 4], [4])


def assert_refused(comm, directory, message, text=JOB, **how):
    before = contents(directory)
    with pytest.raises(InputError, match=message):
        run(comm, directory, text, **how)
    assert contents(directory) == before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("solvent_viscosity = 0.5", "solvent_viscosity = 0.6", "solvent_viscosity was 0.5"),
        ('"wall"', '"symmetry"', "boundary.floor.type"),
        ("monitor.K", "monitor.L", "monitor.K"),
        ("[1, 2, 3]", "[1, 2.5, 3, 4]", "sweep.Wi"),
    ],
)
def test_a_changed_job_is_refused(comm, done, old, new, message):
    assert_refused(comm, done, message, JOB.replace(old, new), resume=True)


def test_a_changed_mesh_is_refused(comm, done):
    assert_refused(comm, done, "mesh has changed", part=box_part(comm, n=4), resume=True)


def test_an_end_before_the_results_is_refused(comm, tmp_path):
    text = JOB.replace("[sweep]\nWi = [1, 2, 3]", "[parameters]\nWi = 1\n[time]\nstep = 1\nend = 2")
    with open_store(comm, tmp_path, text) as store:
        commit(store, 2.0)
    assert_refused(comm, tmp_path, "later end", text.replace("end = 2", "end = 1"), resume=True)


def cut(path):
    os.truncate(path, path.stat().st_size // 2)


def flip_a_bit(path):
    with h5py.File(path, "r+") as file:
        file["state"][7, 0] = np.nextafter(file["state"][7, 0], 9)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3


@pytest.mark.parametrize(
    ("name", "harm", "message"),
    [
        ("checkpoint.h5", cut, "truncated"),
        ("checkpoint.h5", lambda path: path.write_bytes(b""), "truncated"),
        ("checkpoint.h5", lambda path: path.write_text("hello"), "not a checkpoint"),
        ("checkpoint.h5", lambda path: h5py.File(path, "w").close(), "not a checkpoint"),
        ("checkpoint.h5", flip_a_bit, "checksums"),
        ("checkpoint.h5", make_newer, "newer"),
        ("checkpoint.h5", os.unlink, "missing"),
        ("fields.h5", make_newer, "newer"),
        ("fields.h5", cut, "truncated"),
        ("history.jsonl", cut, "does not belong"),
    ],
)
def test_damage_is_refused(comm, done, name, harm, message):
    harm(done / name)
    assert_refused(comm, done, message, resume=True)


def test_the_checkpoint_of_another_run_is_refused(comm, done, tmp_path):
    run(comm, tmp_path / "other", JOB.replace("[1, 2, 3]", "[5, 6]"))
    shutil.copy(tmp_path / "other/checkpoint.h5", done)
    assert_refused(comm, done, "another run", resume=True)


def test_results_are_not_changed_unasked(comm, done):
    assert_refused(comm, done, "already holds results")
    assert_refused(comm, done, "exclude each other", resume=True, overwrite=True)
    with pytest.raises(InputError, match="already holds results"):
        check_directory(comm, done)
    with pytest.raises(InputError, match="not a directory"):
        check_directory(comm, done / "job.toml" / "below")
    check_directory(comm, done / "new")
    assert not (done / "new").exists()


def test_two_runs_cannot_share_a_directory(comm, tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsolver.storage.directory.PATIENCE", 0)
    with open_store(comm, tmp_path):
        assert_refused(comm, tmp_path, "another run", overwrite=True)
        with pytest.raises(InputError, match="another run"):
            check_directory(comm, tmp_path, resume=True)
    check_directory(comm, tmp_path, resume=True)


def test_overwrite_spares_the_files_of_the_user(comm, tmp_path):
    own = {"job.toml": JOB, "notes.txt": "mine"}
    for name, text in own.items():
        (tmp_path / name).write_text(text)
    run(comm, tmp_path, LONGER)
    (tmp_path / "report.html").write_text("<title>earlier - hpcsolver</title><style>")
    run(comm, tmp_path, path=tmp_path / "job.toml", overwrite=True)
    assert_whole(tmp_path, [1, 2, 3])
    assert {name: (tmp_path / name).read_text() for name in own} == own
    assert read_job(tmp_path / "job.resolved.toml").sweep_values == (1, 2, 3)
    assert not (tmp_path / "report.html").exists()


def test_a_late_commit_writes_and_holds_no_more_than_an_early_one(comm, tmp_path, monkeypatch):
    pwrite, written, costs = os.pwrite, [0], []

    def counted(descriptor, data, offset):
        written[0] += len(data)
        return pwrite(descriptor, data, offset)

    monkeypatch.setattr(os, "pwrite", counted)
    with open_store(comm, tmp_path) as store:
        for count in (20, 20, 200, 20):
            written[0] = 0
            if count == 20:
                tracemalloc.start()
            for _ in range(count):
                commit(store, 1.0)
            costs.append(np.array([written[0], tracemalloc.get_traced_memory()[1]]))
            tracemalloc.stop()
    assert (costs[3] < 1.5 * costs[1]).all()
