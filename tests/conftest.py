import gc
import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

from tests.support.process import PrivateBus
from tests.support.thorough import THOROUGH, share_of

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=share_of(100),
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Whatever a test runs, it can reach neither the machine's buses nor its service manager.
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = "unix:path=/nonexistent"
os.environ["DBUS_SESSION_BUS_ADDRESS"] = "unix:path=/nonexistent"
os.environ.pop("NOTIFY_SOCKET", None)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Keeps a share of each grid of cases.

    With several parameters, choose a `one_in` that has no common factor with their counts of
    values. Each value is then still used.
    """
    seen, kept, left = Counter(), [], []
    for item in items:
        grid = not THOROUGH and item.get_closest_marker("grid")
        is_left = grid and seen[item.function] % grid.kwargs["one_in"]
        (left if is_left else kept).append(item)
        seen[item.function] += 1
    config.hook.pytest_deselected(items=left)
    items[:] = kept


def pytest_terminal_summary(terminalreporter):
    if not THOROUGH:
        terminalreporter.write_line("The sweeps ran in part. THOROUGH=yes runs them whole.")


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
