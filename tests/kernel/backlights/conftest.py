import pytest

from tests.kernel import uinput
from tests.kernel.backlights.displays import Display
from tests.kernel.hardware import run
from tests.kernel.service import Service


@pytest.fixture
def display(request, machine):
    """The Raspberry Pi's 7-inch display, unless the test names another."""
    display = Display(getattr(request, "param", "pi"))
    yield display
    display.unplug()


class ProbedService(Service):
    def start_probed(self, more="", in_panel=""):
        """Starts with the file from `probe`, and more lines for it."""
        probed = run("ledbld", "probe", "--keep-driver")
        text = probed.replace('chip = "kernel"', f'chip = "kernel"\n{in_panel}')
        self.start(f"{text}\n{more}")
        self.bus.wait(State="on")
        return self.bus


@pytest.fixture
def service(display):
    service = ProbedService()
    yield service
    print(log := service.log())
    display.fail(False)
    service.remove()
    assert "Traceback" not in log


class Touchscreen:
    """A touchscreen, and an application that reads it."""

    def __init__(self, device):
        self.device = device
        self.application = uinput.Application(device.device.path)

    def tap(self):
        """Returns whether the application got it."""
        self.device.key(uinput.ecodes.BTN_TOUCH)
        return self.application.touches() == [1, 0]


@pytest.fixture
def touchscreen():
    with uinput.touchscreen() as device:
        touchscreen = Touchscreen(device)
        yield touchscreen
        touchscreen.application.close()
