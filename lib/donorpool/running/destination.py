"""Destination: an output folder that gets a run's files all together or not at all.

Nothing in it that the user wrote or edited is overwritten.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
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
        """The files that are as the last run left them, or as one that was killed midway did."""
        written = [*self._record(name).items(), *self._record(f"{name}.pending").items()]
        paths = ((file, self.folder / file, digest) for file, digest in written)
        return {file for file, path, digest in paths if path.is_file() and sha256(path) == digest}

    @contextmanager
    def _turn(self, name: str) -> Iterator[None]:
        """Wait until no other run of this notebook is using the folder."""
        self.work.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.work / f"{name}.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            print(f"Waiting for another run in {self.folder} to end.", file=sys.stderr, flush=True)
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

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
        """A private, empty folder for one run's outputs. Runs of one notebook take turns.

        Its parent is the run's scratch space, and both are removed at the end.
        """
        with self._turn(name):
            parent = (self.work / "stage" / name).resolve()
            shutil.rmtree(parent, ignore_errors=True)  # what a killed run left
            parent.mkdir(parents=True, exist_ok=True)
            stage = Path(tempfile.mkdtemp(dir=parent), "outputs")
            stage.mkdir()
            try:
                yield stage
            finally:
                shutil.rmtree(parent, ignore_errors=True)

    def publish(self, name: str, stage: Path) -> None:
        """Move staged files in, and remove the last run's untouched files that it no longer has.

        Call it inside `staging`. If any file cannot be changed, the others are put back.
        """
        paths = sorted(path for path in stage.rglob("*") if path.is_file())
        changes: dict[Path, Path | None] = {self.folder / p.relative_to(stage): p for p in paths}
        record = {path.relative_to(stage).as_posix(): sha256(path) for path in paths}
        self.check_in_turn(name, record)
        changes |= {self.folder / file: None for file in self._untouched(name) - record.keys()}
        text, pending = json.dumps(record, indent=0), self._record_file(f"{name}.pending")
        write_atomically(stage.parent / "record", text)
        changes[self._record_file(name)] = stage.parent / "record"
        write_atomically(pending, text)
        _change_all_or_none(changes, Path(tempfile.mkdtemp(prefix="earlier-", dir=self.work)))
        pending.unlink()


def _change_all_or_none(changes: Mapping[Path, Path | None], backup: Path) -> None:
    """Give each target its new file, or remove it if that is None. `backup` is an empty folder."""
    undo: dict[Path, Path | None] = {}
    try:
        for target, source in changes.items():
            copy = backup / f"{len(undo)}-{target.name}"
            undo[target] = Path(shutil.copy2(target, copy)) if target.exists() else None
            _change(target, source)
    except BaseException as error:
        if stuck := [str(path) for path, copy in undo.items() if not _restored(path, copy)]:
            raise RuntimeError(
                f"Could not change {target}, nor then put back {listing(stuck)}, so the outputs "
                f"mix two runs. The earlier files are in {backup}. Run again."
            ) from error
        shutil.rmtree(backup)
        if not isinstance(error, OSError):
            raise
        raise RuntimeError(
            f"Could not change {target} ({error.strerror or error}). If it is open in another "
            "program, close it and run again. Earlier outputs are untouched."
        ) from None
    shutil.rmtree(backup)


def _change(target: Path, source: Path | None) -> None:
    if source is None:
        target.unlink()
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)


def _restored(target: Path, copy: Path | None) -> bool:
    """Put `target` back as it was, if it has changed. False if that fails."""
    try:
        now = sha256(target) if target.exists() else None
        if now != (copy and sha256(copy)):
            _change(target, copy)
    except OSError:
        return False
    return True
