import pytest

import donorpool as dp
from donorpool.report import Analysis, Settings
from simulated import long


@pytest.fixture
def analyzed(tmp_path):
    def run(panel, **changes):
        long(panel).to_csv(tmp_path / "y.csv", index=False)
        design = ("unit", "time", "y", list(panel.treated), panel.start)
        return Analysis(Settings(tmp_path / "y.csv", *design, **changes))

    return run


@pytest.fixture(autouse=True)
def few_estimators(monkeypatch):
    """Fewer side estimators make these tests quick."""
    few = {"did": dp.did, "sc": dp.sc}
    monkeypatch.setattr("donorpool.report.analysis.compared", lambda _: dict(few))
