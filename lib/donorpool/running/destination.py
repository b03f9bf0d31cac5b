"""Destination: an output folder in which nothing that the user wrote or edited is overwritten."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..errors import listing
from ..files import sha256, write_atomically


class Destination:
    """A record in `work` holds the hash of every file that each notebook last wrote here."""

    def __init__(self, folder: Path, work: str, force: bool) -> None:
        if folder.exists() and not folder.is_dir():
            raise ValueError(f"{folder} is a file. Give a folder as --out.")
        self.folder, self.work, self.force = folder, folder / work, force

    def _record(self, name: str) -> dict[str, str]:
        try:
            record = json.loads((self.work / "written" / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return {}
        inside = self.folder.resolve()
        return {f: h for f, h in record.items() if (inside / f).resolve().is_relative_to(inside)}

    def check(self, name: str, files: Iterable[str]) -> None:
        """Refuse if any of `files`, or of the last run's files, is not as donorpool left it."""
        record = self._record(name)
        paths = {file: self.folder / file for file in sorted({*files, *record})}
        if folders := [file for file, path in paths.items() if path.is_dir()]:
            raise ValueError(f"{listing(folders)} in {self.folder} is a folder. Move it away.")
        theirs = [f for f, path in paths.items() if path.exists() and sha256(path) != record.get(f)]
        if theirs and not self.force:
            raise ValueError(
                f"{self.folder} holds {listing(theirs)}, which donorpool did not write or which "
                "changed since. Choose another --out, or pass --force to overwrite."
            )

    def publish(self, name: str, stage: Path) -> None:
        """Move staged files in, and remove the last run's untouched files that it no longer has."""
        staged = {
            p.relative_to(stage).as_posix(): p for p in sorted(stage.rglob("*")) if p.is_file()
        }
        self.check(name, staged)
        old, new = self._record(name), {file: sha256(path) for file, path in staged.items()}
        for file in staged:
            (self.folder / file).parent.mkdir(parents=True, exist_ok=True)
        for file, path in staged.items():
            os.replace(path, self.folder / file)
        for file in old.keys() - new.keys():
            if (path := self.folder / file).is_file() and sha256(path) == old[file]:
                path.unlink()
        write_atomically(self.work / "written" / f"{name}.json", json.dumps(new, indent=0))
        shutil.rmtree(stage.parent)
