"""These tests run inside the virtual machine, where the system bus is theirs."""

import re
from pathlib import Path

import pytest

from tests.kernel import hardware
from tests.kernel.service import Service
from tests.kernel.tracepoints import Tracepoints


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The machines that run side by side take turns."""
    number, count = map(
        int, re.search(r"shard=(\d+)/(\d+)", Path("/proc/cmdline").read_text()).groups()
    )
    items[:] = items[number - 1 :: count]


def pytest_runtest_logreport(report):
    """Prints each failure at once, since the summary can be many minutes away."""
    if report.failed:
        print(f"\n{report.longreprtext}\n{report.capstdout[-1500:]}")


@pytest.fixture(scope="session")
def machine():
    hardware.attach_devices()
    hardware.run("useradd", "guest")
    hardware.run("useradd", "--groups", "video", "viewer")
    return hardware.GpioChip(), hardware.PwmChip()


@pytest.fixture
def gpio(machine):
    chip = machine[0]
    chip.unplug()
    chip.plug()
    return chip


@pytest.fixture
def pwm(machine):
    chip = machine[1]
    chip.unbind()
    chip.bind()
    return chip


@pytest.fixture
def trace(gpio, pwm):
    hardware.settle()
    return Tracepoints(gpio)


@pytest.fixture
def service(trace):
    service = Service()
    yield service
    log = service.log()
    print(log)
    service.remove()
    assert "Traceback" not in log
