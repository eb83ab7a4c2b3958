"""A simulated `kernel` panel as `probe` sets it up, and the programs that run beside it."""

from tests.support.boards import config_of, merged
from tests.support.rig import Rig

IDLE = {"idle": {"dim_s": 30, "off_s": 60}}
NIGHT = {"night": {"line": "HEADLIGHTS"}}
HOT = {"thermal": {"zone": "soc"}}


def sleep_and_wake(device):
    """A display that is on is disabled for a suspend, and enabled again."""
    was_off = device.display_is_off()
    device.set_blank(True)
    device.set_blank(was_off)


class KernelRig(Rig):
    """Its device is at 60% of its steps before ledbld starts."""

    def __init__(self, driver="pi-7-inch", *, start=True, dirs=None, **changes):
        self.table = merged({"chip": "kernel"}, changes)
        state_dir, runtime_dir = (dirs / "lib", dirs / "run") if dirs else (None, None)
        if state_dir:
            state_dir.mkdir(exist_ok=True)
        super().__init__(self.table, start=False, state_dir=state_dir, runtime_dir=runtime_dir)
        self.device = self.board.kernel_device
        self.device.replace_driver(driver)
        self.device.write_externally(round(0.6 * self.device.info.max_raw))
        self.advance(0)
        if start:
            self.start()

    def write(self, step, wait_ms=1000):
        self.device.write_externally(step)
        self.advance(wait_ms)

    def tap(self, key="touch"):
        """Returns whether applications got it."""
        pressed = self.board.send_input(key, "press")
        return self.board.send_input(key, "release") and pressed

    def blank(self, blank):
        self.board.display.set_blank(blank)

    def suspend_and_resume(self):
        asleep = []
        self.daemon.panels.suspend(lambda: asleep.append(True))
        self.advance_until(lambda: asleep)
        sleep_and_wake(self.device)
        self.daemon.panels.resume()

    def stop(self):
        stopped = []
        self.daemon.panels.stop(lambda: stopped.append(True))
        self.advance_until(lambda: stopped)
        self.daemon.close()

    def reload(self, **changes):
        self.table = merged(self.table, changes)
        self.config = config_of(main=self.table)
        assert self.daemon.reload(self.config) == []

    @property
    def light(self):
        """In steps."""
        return round(self.device.light * self.device.info.max_raw, 1)

    def ask(self, *names):
        """What a D-Bus client gets: one value, or several."""
        panel = self.panel
        panel.poll()
        values = {
            "Brightness": panel.user_level,
            "ActualBrightness": panel.actual_level,
            "State": panel.state,
            "LimitedBy": panel.limited_by,
            "Faults": list(panel.faults.active),
        }
        return tuple(values[name] for name in names) if names[1:] else values[names[0]]
