"""A fault that ends never needs a person.

Two units run the same example configuration and get the same use, but only one of them suffers
faults. Once the causes have ended, the two must be indistinguishable, with no command.
"""

import json
import logging
import random
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from ledbld.backend.sim.model import FAULT_KINDS
from ledbld.state.settings_file import SavedSettings
from tests.support.boards import EXAMPLES
from tests.support.rig import Rig
from tests.support.scripted_bus import ScriptedBus
from tests.support.thorough import share_of

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000
EVENTS = 14
# A read-back every 5 s, an I/O retry every 10 s, and a restart.
DETECTION_MS = 17_000
# At level 1, a BD81A76 needs 24 minutes to show that no string is shorted.
CONFIRMATION_MS = 26 * MINUTE_MS


class Unit:
    """One product, with its own disk and bus."""

    def __init__(self, table):
        self._directory = TemporaryDirectory(dir="/dev/shm")
        self.state_dir = Path(self._directory.name)
        self.rig = Rig(table, state_dir=self.state_dir, runtime_dir=self.state_dir / "run")
        self.bus = ScriptedBus(self.rig, inhibit=False)
        self.broken_until_ms = {}
        self._defaults = SavedSettings.of(self.rig.panel.setting, self.rig.panel.config).stored()

    def close(self):
        self.rig.daemon.close()
        self._directory.cleanup()

    # Use

    def wait(self, ms):
        self.rig.advance(ms)

    def level(self, level):
        self.rig.panel.set_level(level)

    def power(self, on):
        self.rig.panel.set_power(on)

    def touch(self):
        for phase in ("press", "release"):
            self.rig.board.send_input("touch", phase)

    def suspend(self, ms, through_logind):
        logind = self.bus if through_logind else None
        if logind:
            logind.prepare_for_sleep(True)
        # The same time must pass for both units, however long each takes to turn off.
        self.wait(300)
        self.rig.kernel_suspend(ms)
        if logind:
            logind.prepare_for_sleep(False)

    def restart(self, crash):
        self.rig.restart(crash=crash)
        self.bus = self.bus and ScriptedBus(self.rig, inhibit=False)

    # Faults

    def fault_kinds(self):
        board, config = self.rig.board, self.rig.panel.config
        # The exception to the rule: the chip behind a kernel device latches with no input to see.
        chip = FAULT_KINDS if config.chip != "kernel" else ()
        others = {"line-lost": board.outputs, "pwm-lost": board.pwms, "vout-sensor": config.vout}
        devices = [role for role in board.devices if role not in board.sensors]
        return [
            *chip,
            *2 * [kind for kind, present in others.items() if present],
            *(f"missing {role}" for role in devices),
            *("io-error", "io-error", "bus", "disk"),
            *("heat", "missing thermal") * 3 * bool(config.thermal),
        ]

    def fail(self, kind, ms):
        """Starts a fault, or extends one that has not ended yet."""
        rig = self.rig
        if (until_ms := rig.now_ms + ms) <= self.broken_until_ms.get(kind, 0):
            return
        self.broken_until_ms[kind] = until_ms
        if kind not in ("bus", "disk", "heat") and not kind.startswith("missing"):
            rig.board.inject(kind, ms)
            return

        def end():
            if self.broken_until_ms[kind] == until_ms:
                self._set_broken(kind, False)

        self._set_broken(kind, True)
        rig.clock.call_later(ms * 1_000_000, end)

    def _set_broken(self, kind, broken):
        if kind == "bus":
            if self.bus:
                self.bus.lose()
            self.bus = None if broken else ScriptedBus(self.rig, inhibit=False)
        elif kind == "heat":
            self.rig.board.temperature_c = 150 if broken else 25
        elif kind == "disk":
            # Each file is written under this name first.
            for draft in (self.state_dir / f".{name}.json.new" for name in ("state", "faults")):
                draft.mkdir(exist_ok=True) if broken else draft.rmdir()
        else:
            self.rig.plug(kind.removeprefix("missing "), not broken)

    # What a user can see

    def published(self):
        panel = self.rig.panel
        levels = panel.user_level, panel.target_level, panel.actual_level
        return *levels, str(panel.limited_by), str(panel.state), list(panel.faults.active)

    def saved(self):
        """Returns the settings that the next boot would start with."""
        path = self.state_dir / "state.json"
        return json.loads(path.read_text())["panels"]["main"] if path.exists() else self._defaults


def random_ms(rng, longest_ms):
    """Returns a duration that is as likely in each decade, from 1 ms up."""
    return round(longest_ms ** rng.random())


def random_use(rng, longest_ms):
    return rng.choice(
        (
            *[("wait", random_ms(rng, longest_ms))] * 5,
            *[("level", rng.choice((0, 1, 10, 100, 600, 1000)))] * 2,
            ("power", rng.random() < 0.5),
            ("touch",),
            ("suspend", random_ms(rng, MINUTE_MS), rng.random() < 0.5),
            ("restart", rng.random() < 0.5),
        )
    )


def check_one_run(table, seed, longest_ms):
    rng, story = random.Random(seed), []
    with closing(Unit(table)) as faulty, closing(Unit(table)) as healthy:

        def use(name, *arguments):
            for unit in (faulty, healthy):
                getattr(unit, name)(*arguments)

        def wait_until(condition, within_ms):
            """Keeps the panels in use, since an idle backlight shows nothing."""
            end_ms, step_ms = faulty.rig.now_ms + within_ms, 500
            while not condition():
                assert faulty.rig.now_ms < end_ms, (
                    f"{seed}: {faulty.published()} at {faulty.rig.current_ma:.3g} mA, and not "
                    f"{healthy.published()} at {healthy.rig.current_ma:.3g} mA, after {story}"
                )
                use("touch")
                use("wait", min(step_ms := 2 * step_ms, 30_000, end_ms - faulty.rig.now_ms + 1))

        def same_current():
            # A controller's rounding can depend on the period at which the chip was started.
            return faulty.rig.current_ma == pytest.approx(healthy.rig.current_ma, rel=1e-3)

        def identical():
            saved = faulty.saved() == healthy.saved()
            return same_current() and saved and faulty.published() == healthy.published()

        began_ms = faulty.rig.now_ms
        for _ in range(EVENTS):
            if rng.random() < 0.4:
                story.append((rng.choice(faulty.fault_kinds()), random_ms(rng, longest_ms)))
                faulty.fail(*story[-1])
            else:
                story.append(random_use(rng, longest_ms))
                use(*story[-1])
        if not (healthy.rig.panel.setting.power and healthy.rig.panel.user_level):
            use("power", True)

        use("wait", max(max(faulty.broken_until_ms.values(), default=0) - faulty.rig.now_ms, 0))
        use("touch")
        use("wait", 1000)
        assert healthy.rig.current_ma
        retry_ms = min(faulty.rig.now_ms - began_ms, HOUR_MS) + DETECTION_MS
        wait_until(same_current, retry_ms)
        # A latch may have left every string on. Then only the next retry clears its FAIL pin.
        wait_until(identical, retry_ms + CONFIRMATION_MS)
        resets = faulty.rig.panel.faults.reset_count
        use("touch")
        use("wait", 20_000)
        assert identical(), f"{seed}: {faulty.published()}, after {story}"
        assert faulty.rig.panel.faults.reset_count == resets, f"{seed}: {story}"


@pytest.fixture(autouse=True)
def _quiet(caplog):
    caplog.set_level(logging.CRITICAL + 1)


def polls_a_sensor(table):
    return bool(table.keys() & {"vout", "ambient", "thermal"})


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_unit_with_faults_ends_up_like_one_without(example):
    table = EXAMPLES[example]
    for seed in range(share_of(40)):
        # A simulated day takes a second, or a minute if the board polls a sensor.
        long_ms = 10 * MINUTE_MS if polls_a_sensor(table) else 2 * DAY_MS
        check_one_run(table, f"{example} {seed}", long_ms if seed % 8 == 0 else 2 * MINUTE_MS)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_unit_that_overheats_and_loses_its_sensor_ends_up_like_one_that_does_not(example):
    table = EXAMPLES[example] | {"thermal": {"zone": "soc", "off_c": 100, "failed_percent": 40}}
    for seed in range(share_of(20)):
        check_one_run(table, f"{example} hot {seed}", 2 * MINUTE_MS)


@pytest.mark.exhaustive
@pytest.mark.timeout(3600)
@pytest.mark.parametrize("example", EXAMPLES)
def test_a_unit_with_faults_that_last_for_days_ends_up_like_one_without(example):
    table = EXAMPLES[example]
    for seed in range(40, 400):
        for_days = seed % (120 if polls_a_sensor(table) else 4) == 0
        check_one_run(table, f"{example} {seed}", 3 * DAY_MS if for_days else 10 * MINUTE_MS)
