"""A folder of outputs holds one whole run, whatever goes wrong."""

import ntpath
import os
import subprocess
import sys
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
            path = Path(arguments[position])
            if (path.name == name and "earlier" not in path.parts) or (ever_after and refused):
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
    assert {path.read_text() for path in tmp_path.glob(".work/**/earlier/**/*.csv")} == {"1"}
    run(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND


KILLED = """
import os, sys
from pathlib import Path
from test_destination import SECOND, run
real, left = os.replace, int(sys.argv[2])
def replace(*arguments):
    global left
    left -= 1
    real(*arguments) if left >= 0 else os._exit(9)
os.replace = replace
run(Path(sys.argv[1]), SECOND)
"""


def killed(folder, moves):
    command = [sys.executable, "-c", KILLED, str(folder), str(moves)]
    assert subprocess.run(command, cwd=Path(__file__).parent).returncode == 9


@pytest.mark.parametrize("moves", [2, 6, 8, 9])
def test_the_next_run_repairs_what_a_kill_left_even_if_it_then_fails(tmp_path, capsys, moves):
    run(tmp_path, FIRST)
    files = set(tmp_path.rglob("*"))
    killed(tmp_path, moves)
    mixed = contents(tmp_path) != FIRST
    assert mixed == (moves > 5)
    with pytest.raises(ZeroDivisionError):
        run(tmp_path, SECOND, lambda: 1 / 0)
    assert contents(tmp_path) == FIRST and set(tmp_path.rglob("*")) <= files
    assert ("changes are undone" in capsys.readouterr().err) == mixed


def test_a_repair_keeps_what_was_edited_after_the_kill(tmp_path):
    run(tmp_path, FIRST)
    killed(tmp_path, 8)
    (tmp_path / "a.csv").write_text("mine")
    with pytest.raises(ValueError, match="a.csv"):
        run(tmp_path, SECOND)
    assert contents(tmp_path) == FIRST | {"a.csv": "mine"}


@pytest.mark.skipif(os.name == "nt", reason="Windows keeps permissions in access lists")
def test_no_staging_folder_is_private(tmp_path):
    (usual := tmp_path / "usual").mkdir()
    with Destination(tmp_path, ".work", force=False).staging("run") as stage:
        folders = [stage, *stage.parents][:5]
        assert {folder.stat().st_mode for folder in folders} == {usual.stat().st_mode}


def test_a_file_on_another_drive_keeps_its_full_path(tmp_path, monkeypatch):
    assert Path(relative_path(tmp_path / "a.csv", tmp_path / "out")) == Path("../a.csv")
    monkeypatch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("C:/a.csv", "D:/out"))
    assert relative_path(tmp_path / "a.csv", tmp_path / "out") == str(tmp_path / "a.csv")
