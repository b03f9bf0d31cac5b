"""Public panels that are not in the repository: fetched on first use, and checked by hash."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

from . import resources
from .errors import DataUnavailableError


class Remote(NamedTuple):
    """A file at a fixed commit of a public repository."""

    file: str  # its name in the mirror and in the cache
    url: str
    sha256: str


_HOST = "https://raw.githubusercontent.com"
_PYSYNCON = f"{_HOST}/sdfordham/pysyncon/34350ca548370902bc40cfcf6d37d97b9de0839e/data"
_SYNTHDID = f"{_HOST}/synth-inference/synthdid/70c1ce3eac58e28c30b67435ca377bb48baa9b8a/data"
_MLSYNTH = f"{_HOST}/jgreathouse9/mlsynth/62afd572182a6c6a28f083845f2c98722acfabe6/basedata"
_SYNTHDID_PY = f"{_HOST}/d2cml-ai/synthdid.py/02af9c09033502a49eab00bcd314c1c18954d025/data"
REMOTES = {
    "basque": Remote(
        "basque.csv",
        f"{_PYSYNCON}/basque.csv",
        "7f7f90d7a01984a33a2ea3efc311ce826c05b61234a52c27445adacc6f52bf70",
    ),
    "cps": Remote(
        "cps.csv",
        f"{_SYNTHDID}/CPS.csv",
        "b859140a1374b92e5de480d300d9971b633b13926cba88caf21db2cc03e214b3",
    ),
    "penn": Remote(
        "penn.csv",
        f"{_SYNTHDID}/PENN.csv",
        "f0d00c351aa4c82bee3d6e0b5cd5d7f9528487f28a3dd4b2cdea93a53d987c74",
    ),
    "kansas": Remote(
        "kansas.csv",
        f"{_MLSYNTH}/kansas_ascm.csv",
        "b026c651760c41dd8949b73b5df004db02ee03442b3108523a9102dfef6651f6",
    ),
    "walmart": Remote(
        "walmart.csv",
        f"{_MLSYNTH}/walmart_weekly_sales.csv",
        "67804df817663386a1a2f555a791985bfa7a43740a0694e8e35e3573428702f8",
    ),
    "geolift": Remote(
        "geolift.csv",
        f"{_MLSYNTH}/geolift_test_data.csv",
        "e55000505cfe32e70b01b1b76e0fcdd9735339a989fac0a9ceaed4e8e64de633",
    ),
    "hong_kong": Remote(
        "hong_kong.csv",
        f"{_MLSYNTH}/HongKong.csv",
        "ad5b35ff563a71304c38ee266d5b420dbeb9e26dcbc5954a94d9cfdda3f4c9a7",
    ),
    "germany": Remote(
        "germany.csv",
        f"{_PYSYNCON}/germany.csv",
        "c59ff635faaf43729eaefdf5e9a4584fc3112a56fdab84b9ac5f78e1b6302e83",
    ),
    "texas": Remote(
        "texas.csv",
        f"{_PYSYNCON}/texas.csv",
        "cd26d6828924951662ea3607cbc27d6f67bdf8b9c44234e88f32602d3f124023",
    ),
    "quota": Remote(
        "quota.dta",
        f"{_SYNTHDID_PY}/quota_example.dta",
        "c4dffc3734367c7f05691e9f11162dc276b239f338e7b96d09cba7d3ce5d54c3",
    ),
}


def fetch(name: str) -> Path:
    """Look in the DONORPOOL_DATA folder, then the cache, and then download."""
    import pooch

    remote = REMOTES[name]
    cache = pooch.os_cache("donorpool") if resources.INSTALLED else resources.DATA / "cache"
    cache = Path(os.environ.get("DONORPOOL_CACHE") or cache)
    mirror = os.environ.get("DONORPOOL_DATA")
    if mirror and (file := Path(mirror) / remote.file).is_file():
        if pooch.file_hash(str(file)) != remote.sha256:
            raise DataUnavailableError(
                f"{file} is not the expected panel: its SHA-256 should be {remote.sha256}. "
                f"Replace it with {remote.url}"
            )
        return file
    if (file := cache / remote.file).is_file() and pooch.file_hash(str(file)) == remote.sha256:
        return file
    reason = "DONORPOOL_OFFLINE is set"
    if not os.environ.get("DONORPOOL_OFFLINE"):
        url = os.environ.get(f"DONORPOOL_{name.upper()}_URL") or remote.url
        logger = pooch.get_logger()
        was, logger.disabled = logger.disabled, True  # it would print local paths into notebooks
        try:
            return Path(pooch.retrieve(url, f"sha256:{remote.sha256}", file.name, cache))
        except ValueError:
            reason = "the download had the wrong hash"
        except OSError as error:
            reason = f"the download failed: {type(error).__name__}"
        finally:
            logger.disabled = was
    raise DataUnavailableError(
        f"The {name.replace('_', ' ').title()} panel is not available ({reason}). Save "
        f"{remote.url} as {file}, or set DONORPOOL_DATA to a folder that holds {remote.file}."
    )
