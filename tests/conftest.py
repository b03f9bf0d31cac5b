import os
from pathlib import Path

import pytest

import donorpool as dp

ROOT = Path(__file__).parents[1]
# Tests never reach the network. The download is tested against a local server.
os.environ["DONORPOOL_OFFLINE"] = "1"
os.environ["DONORPOOL_DATA"] = os.path.abspath(
    os.environ.get("DONORPOOL_DATA") or ROOT.parent / "shared" / "data"
)


@pytest.fixture(scope="session")
def prop99():
    return dp.datasets.prop99()


@pytest.fixture(scope="session")
def basque():
    try:
        return dp.datasets.basque()
    except dp.DataUnavailableError:
        pytest.skip("needs basque.csv, in the folder DONORPOOL_DATA or in data/cache")


@pytest.fixture(scope="session")
def public():
    """`public("kansas")` is that panel's file. Without it the test is skipped."""

    def path(name):
        try:
            return dp.datasets.path(name)
        except dp.DataUnavailableError:
            pytest.skip(f"needs the {name} panel, in the folder DONORPOOL_DATA or in data/cache")

    return path
