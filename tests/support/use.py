"""Random panel configurations, and random events that can be replayed on them."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ledbld.base.dbus_api import RequestError
from tests.support.boards import apart, generic, merged
from tests.support.rig import Rig

LONG_MS = 100_000
DIM_S, OFF_S, NIGHT_OFF_S = 400, 500, 300


class Mix(NamedTuple):
    """A configuration: the table of each panel, by name."""

    panels: dict

    @classmethod
    def random(cls, chance, **always):
        def one_of(*tables):
            return chance.choice(tables)

        night = {
            "line": "HEADLIGHTS",
            "adjustable": chance.random() < 0.8,
            "fade_ms": one_of(1000, LONG_MS),
            "off_s": one_of(None, NIGHT_OFF_S),
        }
        features = {
            "keys": {},
            "night": merged({}, night),
            "ambient": one_of(None, {"device": "als"}),
            "idle": one_of(None, {"dim_s": DIM_S, "off_s": OFF_S}),
        }
        features = merged(merged({}, features), always)
        pins = generic(pins={"fault": None}, limits=None)
        panels = {"main": one_of(pins, {"chip": "kernel"}) | features}
        if chance.random() < 0.3:
            # Only the first one idles.
            panels["rear"] = merged(apart(pins, "rear") | features, {"idle": None})
        return cls(panels)

    def has(self, table, key=None):
        found = self.panels["main"].get(table)
        return found is not None and (not key or bool(found.get(key)))


def surroundings(chance):
    """Returns an event that no user causes."""
    return chance.choice(
        (
            *[("night", chance.random() < 0.6)] * 3,
            *[("lux", chance.choice((0, 2, 20, 200, 5000)))] * 2,
            *[("wait", chance.choice((600, 3000, 20_000, LONG_MS // 2, 2 * LONG_MS)))] * 4,
            ("restart",),
            ("boot",),
        )
    )


def change_of_level(chance):
    return chance.choice(
        (
            *[("press", key, chance.choice((1, 1, 3, 8))) for key in ("up", "down")] * 2,
            (
                "level",
                chance.choice((0, 0, 1, 100, 400, 800)),
                chance.choice((0, 200, 200, LONG_MS)),
            ),
            ("write", chance.choice((10, 40, 200))),
        )
    )


def anything(chance):
    """Returns an event of any kind, as the name of a method of `Use` and its arguments."""
    others = (
        ("press", "toggle", 1),
        ("press", "touch", 1),
        ("sleep",),
        ("wait", 2000 * OFF_S),
        ("times", chance.choice((0, DIM_S)), chance.choice((0, OFF_S))),
        ("write", 0),
        ("alarm", chance.choice((300, 1000)), chance.choice((300, LONG_MS))),
    )
    kinds = [surroundings(chance)] * 4 + [change_of_level(chance)] * 3 + [chance.choice(others)]
    return chance.choice(kinds)


class Use:
    """Plays events on a daemon with one `Mix`. Requests go to every panel, as key presses do."""

    def __init__(self, mix, events=()):
        self.mix = mix
        # In RAM, as the service's runtime directory is.
        self._directory = TemporaryDirectory(dir="/dev/shm")
        self.state_dir = Path(self._directory.name)
        self._runtime_dir = self.state_dir / "run"
        others = {name: table for name, table in mix.panels.items() if name != "main"}
        dirs = {"state_dir": self.state_dir, "runtime_dir": self._runtime_dir}
        self.rig = Rig(mix.panels["main"], **dirs, **others)
        self.play(*events)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.rig.daemon.close()
        self._directory.cleanup()

    @property
    def panels(self):
        return list(self.rig.daemon.panels.values())

    @property
    def boards(self):
        return list(self.rig.backend.boards.values())

    @property
    def levels(self):
        return [panel.actual_level for panel in self.panels]

    @property
    def currents_ma(self):
        return [board.model.led_current_ma for board in self.boards]

    def play(self, *events):
        for name, *arguments in events:
            getattr(self, name)(*arguments)
        return self

    def wait(self, ms):
        self.rig.advance(ms)

    def night(self, active):
        for board in self.boards:
            board.night_line.set_active(active)
        self.wait(600)

    def lux(self, lux):
        for board in self.boards:
            board.ambient_lux = lux
        self.wait(40_000 * self.mix.has("ambient"))

    def restart(self):
        self.wait(100)
        self.rig.restart()
        self.wait(100)

    def boot(self):
        self.rig.daemon.close()
        for record in self._runtime_dir.iterdir():
            record.unlink()
        self.rig.new_daemon()
        self.rig.start()

    def press(self, key, times=1, wait_ms=300):
        """Returns whether applications got the last press."""
        for _ in range(times):
            delivered = self.rig.input_device.send(key, "press")
            self.rig.input_device.send(key, "release")
            self.wait(wait_ms)
        return delivered

    def level(self, level, fade_ms):
        for panel in self.panels:
            panel.set_level(level, fade_ms)
        self.wait(300)

    def write(self, raw):
        if device := self.rig.board.kernel_device:
            device.write_externally(raw)
            self.wait(300)

    def alarm(self, level, ms):
        self.rig.hold(level)
        self.wait(ms)
        self.rig.hold()
        self.wait(300)

    def sleep(self):
        for panel in self.panels:
            try:
                panel.idle.sleep()
            except RequestError:
                assert self.rig.input_device.grabbed_by_application
        self.wait(300)

    def times(self, dim_s, off_s):
        self.rig.panel.set_idle_time("dim_s", dim_s)
        self.rig.panel.set_idle_time("off_s", off_s)

    def grab(self, grabbed):
        """An application's grab fails while ledbld holds one."""
        device = self.rig.input_device
        device.grabbed_by_application = grabbed and not device.grabbed
