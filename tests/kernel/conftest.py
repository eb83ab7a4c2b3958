"""These tests run inside the virtual machine, where the system bus is theirs."""

import pytest

from tests.kernel import hardware
from tests.kernel.service import Service
from tests.kernel.tracepoints import Tracepoints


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
