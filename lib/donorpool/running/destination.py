"""Destination: an output folder that gets a run's files all together or not at all.

Nothing in it that the user wrote or edited is overwritten.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import listing
from ..files import sha256, write_atomically


class Destination:
    """A record in `work` holds the hash of every file that each notebook last wrote here."""

    def __init__(self, folder: Path, work: str, force: bool) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file. Give a folder as --out.")
        self.folder, self.work, self.force = folder, folder / work, force

    def _record_file(self, name: str) -> Path:
        return self.work / "written" / f"{name}.json"

    def _record(self, name: str) -> dict[str, str]:
        try:
            record = json.loads(self._record_file(name).read_bytes())
        except (OSError, ValueError):
            return {}
        inside = self.folder.resolve()
        return {f: h for f, h in record.items() if (inside / f).resolve().is_relative_to(inside)}

    def _untouched(self, name: str) -> set[str]:
        """The files that are as the last run left them."""
        record = self._record(name)
        return {file for file in record if _digest(self.folder / file) == record[file]}

    @contextmanager
    def _turn(self, name: str) -> Iterator[None]:
        """Wait until no other run of this notebook is using the folder, and repair the folder."""
        self.work.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.work / f"{name}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run in {self.folder} to end.", file=sys.stderr, flush=True)
            lock.acquire()
        try:
            if self._record_file(f"{name}.pending").exists():
                self._roll_back(name)
                message = (
                    f"A run was stopped while it wrote to {self.folder}. Its changes are undone."
                )
                print(message, file=sys.stderr, flush=True)
            shutil.rmtree(self._scratch(name), ignore_errors=True)  # what a killed run left
            yield
        finally:
            lock.release()

    def _scratch(self, name: str) -> Path:
        return (self.work / "stage" / name).resolve()

    def check(self, name: str, files: Iterable[str]) -> None:
        """Refuse at once what `publish` would refuse after the whole run."""
        if not self.work.is_dir():  # no run is under way, and a refusal should write nothing
            self.check_in_turn(name, files)
            return
        with self._turn(name):
            self.check_in_turn(name, files)

    def check_in_turn(self, name: str, files: Iterable[str]) -> None:
        """The same inside `staging`, where this run already has its turn."""
        paths = {file: self.folder / file for file in sorted({*files, *self._record(name)})}
        if folders := [file for file, path in paths.items() if path.is_dir()]:
            raise ValueError(f"{listing(folders)} in {self.folder} is a folder. Move it away.")
        ours = self._untouched(name)
        theirs = [file for file, path in paths.items() if path.exists() and file not in ours]
        if theirs and not self.force:
            raise ValueError(
                f"{self.folder} holds {listing(theirs)}, which donorpool did not write or which "
                "changed since. Choose another --out, or pass --force to overwrite."
            )

    @contextmanager
    def staging(self, name: str) -> Iterator[Path]:
        """An empty folder for one run's outputs. Runs of one notebook take turns.

        Its parent is the run's scratch space, and both are removed at the end.
        """
        with self._turn(name):
            # The name is new, in case a killed run's kernel still writes. `mkdtemp` would give
            # the files permissions that, on Windows, keep everyone else out even after the move.
            stage = self._scratch(name) / uuid.uuid4().hex / "outputs"
            stage.mkdir(parents=True)
            try:
                yield stage
            finally:
                if not self._record_file(f"{name}.pending").exists():  # else it holds the backup
                    shutil.rmtree(self._scratch(name), ignore_errors=True)

    def publish(self, name: str, stage: Path) -> None:
        """Move staged files in, and remove the last run's untouched files that it no longer has.

        Call it inside `staging`. The earlier files are copied first, and the new record is pending
        until all is done. So this run, or after a kill the next, can put everything back.
        """
        paths = sorted(path for path in stage.rglob("*") if path.is_file())
        record = {path.relative_to(stage).as_posix(): sha256(path) for path in paths}
        self.check_in_turn(name, record)
        files = [*record, *sorted(self._untouched(name) - record.keys())]
        pending, backup = self._record_file(f"{name}.pending"), self._scratch(name) / "earlier"
        try:
            for target in (self.folder / file for file in files):
                if target.exists():
                    _change(backup / target.relative_to(self.folder), target, keep=True)
            write_atomically(target := pending, json.dumps(record, indent=0))
            for file in files:
                _change(target := self.folder / file, stage / file if file in record else None)
            _change(target := self._record_file(name), pending)
        except BaseException as error:
            if pending.exists():
                self._roll_back(name)
            if not isinstance(error, OSError):
                raise
            raise RuntimeError(
                f"Could not change {target} ({error.strerror or error}). If it is open in another "
                "program, close it and run again. Earlier outputs are untouched."
            ) from None
        for left in self.work.glob("earlier-*"):  # the backups of version 1.0's killed runs
            shutil.rmtree(left, ignore_errors=True)

    def _roll_back(self, name: str) -> None:
        """Undo a publication that did not finish. A file that someone has edited since stays."""
        new, backup = self._record(f"{name}.pending"), self._scratch(name) / "earlier"
        try:
            for file in {*new, *self._record(name)}:
                now, copy = _digest(self.folder / file), backup / file
                if now == new.get(file) and now != _digest(copy):
                    _change(self.folder / file, copy if copy.exists() else None, keep=True)
            self._record_file(f"{name}.pending").unlink()
        except OSError as error:
            raise RuntimeError(
                f"Could not put back the earlier files in {self.folder} ({error}), so the outputs "
                f"mix two runs. The earlier files are in {backup}. Run again."
            ) from None


def _digest(path: Path) -> str | None:
    return sha256(path) if path.is_file() else None


def _change(target: Path, source: Path | None, keep: bool = False) -> None:
    """Move `source` to `target`, or with `keep` copy it. Without a source, remove the target."""
    if source is None:
        target.unlink()
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    if keep:
        write_atomically(target, source.read_bytes())
    else:
        os.replace(source, target)
