"""A test rig for a simulated `kernel` panel, with helpers that act as other programs and users."""

from tests.support.boards import config_of, merged
from tests.support.rig import Rig

IDLE = {"idle": {"dim_s": 30, "off_s": 60}}
NIGHT = {"night": {"line": "HEADLIGHTS"}}
HOT = {"thermal": {"zone": "soc"}}
# The simulated drivers that have no reliable way to turn the backlight off.
ALWAYS_ON_DRIVERS = ("acpi_video", "acpi_video-off-at-0", "i915-lvds", "i915-dsi")


def suspend_display(device):
    """Blanks the display and restores its previous state, as a suspend and a resume do."""
    was_off = device.display_is_off()
    device.set_blank(True)
    device.set_blank(was_off)


class KernelRig(Rig):
    """A `kernel` panel as `probe` configures it. Its device starts at 60% of its range.

    `driver` names a simulated kernel driver, and `dirs` is a parent for the state and runtime
    directories. `changes` are merged into the panel's configuration.
    """

    def __init__(self, driver="led-backlight", *, start=True, dirs=None, **changes):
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

    def write(self, raw, wait_ms=1000):
        """Writes a raw value to `brightness` as another program, and advances the clock."""
        self.device.write_externally(raw)
        self.advance(wait_ms)

    def tap(self, key="touch"):
        """Presses and releases a key, or the touchscreen. Returns whether applications got that."""
        pressed = self.board.send_input(key, "press")
        return self.board.send_input(key, "release") and pressed

    def blank(self, blank):
        self.board.display.set_blank(blank)

    def suspend_and_resume(self):
        asleep = []
        self.daemon.panels.suspend(lambda: asleep.append(True))
        self.advance_until(lambda: asleep)
        suspend_display(self.device)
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
        """The real light output, on the scale of the raw values."""
        return round(self.device.light * self.device.info.max_raw, 1)

    @property
    def visible(self):
        """Whether the backlight is bright enough to show a picture."""
        return self.light >= self.device.kernel.driver.MIN_VISIBLE_RAW

    def properties(self, *names):
        """Returns D-Bus properties as a client would read them: one value, or a tuple."""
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
