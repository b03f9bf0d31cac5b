"""A folder of outputs holds one whole run, whatever goes wrong."""

import ntpath
import os
import threading
from pathlib import Path

import pytest

from donorpool.files import relative_path
from donorpool.running.destination import Destination

FIRST = {"a.csv": "1", "m/b.csv": "1", "old.csv": "1", "z.csv": "1"}
SECOND = {"a.csv": "2", "added.csv": "2", "m/b.csv": "2", "z.csv": "2"}


def run(folder, files, meanwhile=lambda: None):
    destination = Destination(folder, ".work", force=False)
    destination.check("run", files)
    with destination.staging("run") as stage:
        for name, text in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(text)
        meanwhile()
        destination.publish("run", stage)


def contents(folder):
    files = (path for path in folder.rglob("*.csv") if ".work" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def refuse(monkeypatch, name, error, ever_after=False):
    """Make one file impossible to replace or remove, as Windows does while Excel has it open."""
    refused = []

    def guarded(real, position):
        def call(*arguments, **options):
            if Path(arguments[position]).name == name or (ever_after and refused):
                refused.append(True)
                raise error
            return real(*arguments, **options)

        return call

    monkeypatch.setattr(os, "replace", guarded(os.replace, 1))
    monkeypatch.setattr(os, "unlink", guarded(os.unlink, 0))


def test_two_runs_take_turns(tmp_path, capsys):
    second = threading.Thread(target=run, args=(tmp_path, SECOND))

    def start_the_second():
        second.start()
        while second.is_alive() and "Waiting for another run" not in capsys.readouterr().err:
            second.join(0.01)

    run(tmp_path, FIRST, start_the_second)
    second.join()
    assert contents(tmp_path) == SECOND


@pytest.mark.parametrize("name", ["a.csv", "added.csv", "z.csv", "old.csv", "run.json"])
def test_a_file_that_cannot_be_changed_rolls_the_others_back(tmp_path, monkeypatch, name):
    run(tmp_path, FIRST)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match=f"{name}.*untouched"):
        run(tmp_path, SECOND, lambda: refuse(patch, name, PermissionError(13, "Access denied")))
    assert contents(tmp_path) == FIRST
    run(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND


def test_an_interrupt_rolls_back(tmp_path, monkeypatch):
    run(tmp_path, FIRST)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        run(tmp_path, SECOND, lambda: refuse(patch, "z.csv", KeyboardInterrupt()))
    assert contents(tmp_path) == FIRST


def test_a_failed_rollback_is_admitted_and_the_next_run_finishes(tmp_path, monkeypatch):
    run(tmp_path, FIRST)
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="mix two runs"):
        run(tmp_path, SECOND, lambda: refuse(patch, "z.csv", OSError("gone"), ever_after=True))
    assert {path.read_text() for path in tmp_path.glob(".work/earlier-*/*")} == {"1"}
    run(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND


def test_a_file_on_another_drive_keeps_its_full_path(tmp_path, monkeypatch):
    assert Path(relative_path(tmp_path / "a.csv", tmp_path / "out")) == Path("../a.csv")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/a.csv", "D:/out"))
    assert relative_path(tmp_path / "a.csv", tmp_path / "out") == str(tmp_path / "a.csv")
