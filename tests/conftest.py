import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.process import PrivateBus

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Whatever a test runs, it can reach neither the machine's buses nor its service manager.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent"
os.environ["DBUS_SESSION_BUS_ADDRESS"] = "unix:path=/nonexistent"
os.environ.pop("NOTIFY_SOCKET", None)


def pytest_collection_finish():
    """Keeps the garbage collector from walking the thousands of collected tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def bus(tmp_path):
    with PrivateBus(tmp_path) as private:
        yield private


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"no test may be skipped: {report.longrepr}"
    return report
