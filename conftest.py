"""Settings for the tests and for the docstrings' examples."""

import os
from pathlib import Path

import pytest

import donorpool as dp

# Tests never reach the network. The download is tested against a local server.
os.environ["DONORPOOL_OFFLINE"] = "1"
os.environ["DONORPOOL_DATA"] = os.path.abspath(
    os.environ.get("DONORPOOL_DATA") or Path(__file__).parents[1] / "shared" / "data"
)


def _file_or_skip(name):
    try:
        return dp.datasets.path(name)
    except dp.DataUnavailableError:
        pytest.skip(f"needs the {name} panel, in the folder DONORPOOL_DATA or in data/cache")


@pytest.fixture(scope="session")
def public():
    """`public("kansas")` is that panel's file. Without it the test is skipped."""
    return _file_or_skip


@pytest.fixture(scope="session")
def prop99():
    return dp.datasets.prop99()


@pytest.fixture(scope="session")
def basque(public):
    public("basque")
    return dp.datasets.basque()


@pytest.fixture(autouse=True)
def _an_example_may_need_the_basque_panel(request):
    if isinstance(request.node, pytest.DoctestItem) and "basque()" in request.node.dtest.docstring:
        _file_or_skip("basque")
