"""Output files appear whole or not at all."""

import io
import json
import os
import stat

import numpy as np
import pytest

from gmcc_cli.io.output_files import check_outputs, output_file, text_cell, write_json
from gmcc_cli.signals.errors import SettingError


@pytest.mark.parametrize("fault", [ValueError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(save, tmp_path, fault):
    path = save("out.txt", "old")
    with pytest.raises(fault), output_file(str(path)) as file:
        file.write(b"new")
        raise fault
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_full_disk_leaves_the_old_file(save, shell, tmp_path):
    path = save("out.txt", "old")
    save(
        "fill.py",
        "from gmcc_cli.io.output_files import output_file\n"
        "with output_file('out.txt') as file: file.write(bytes(5000))",
    )
    assert "'out.txt'" in shell("ulimit -f 1; python fill.py", status=1).stderr
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("old", 2)


def test_a_replaced_file_keeps_its_links_and_mode(save, tmp_path):
    path = save("out.txt", "old")
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with output_file(str(link)) as file:
        file.write(b"new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)


def test_a_named_pipe_is_written_in_place(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    reader = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    check_outputs([str(path)], [])
    with output_file(str(path)) as file:
        file.write(b"new")
    assert (os.read(reader, 9), path.is_fifo()) == (b"new", True)
    os.close(reader)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["./in.csv"], "also an input"),
        (["hard.csv"], "also an input"),
        (["a.csv", "./a.csv"], "two outputs"),
        (["no/a.csv"], "no folder"),
        (["."], "names a folder"),
        (["a" * 300], "too long"),
    ],
)
def test_a_bad_output_is_refused_before_the_work(save, tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    os.link(save("in.csv", "1,2"), "hard.csv")
    with pytest.raises(SettingError, match=message):
        check_outputs(outputs, ["in.csv", None])


def test_json_is_strict():
    write_json(file := io.BytesIO(), {"a": np.array([1.5, np.nan]), "b": [{"c": np.inf}]})
    assert json.loads(file.getvalue()) == {"a": [1.5, None], "b": [{"c": None}]}


def test_text_in_a_csv_stays_text():
    assert [*map(text_cell, ["=1+1", "-0.5", "a,b"])] == ["'=1+1", "-0.5", '"a,b"']
