"""Random reloads that add and remove inputs, among key presses, display blanks and crashes.

The backlight and its published state are checked after each event.
"""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from ledbld.config.schema import INPUT_CEILINGS
from ledbld.panel.changes import Cause
from tests.support.boards import bd81a76, bd658x, config_of, generic, kernel, merged, stretching
from tests.support.rig import Rig
from tests.support.thorough import share_of

BOARDS = [
    bd81a76(timing={"pwm_delay_ms": 50}),
    bd658x("BD6581GU", "pwmdrv", pwm=stretching()),
    generic(timing={"pwm_delay_ms": 200}),
    kernel(),
]
DIM_MS, LONG_MS = 20_000, 600_000
# Each table, with the forms that a reload can give it.
TABLES = {
    "idle": [{"dim_s": 20, "off_s": 60}, {"off_s": 20}, {"dim_s": 20, "tap_wakes_only": True}],
    "keys": [{}],
    "uleds": [{}],
    "ambient": [{"device": "als"}],
    "thermal": [{"zone": "soc"}],
    "night": [{"line": "L", "fade_ms": LONG_MS}, {"line": "L", "adjustable": True}],
    "display": [{"connector": "DSI-1"}],
    "backlight": [{}],
}
CHANGES = [(name, form) for name, forms in TABLES.items() for form in (None, *forms)]
# Longer than a poll, a debounce, a start sequence or a usual fade.
SETTLE_MS = 1000


class Session(RuleBasedStateMachine):
    """Tracks the expected state by itself, and compares it with what the daemon publishes."""

    def __init__(self, table):
        super().__init__()
        self.directory = TemporaryDirectory()
        self.table = merged(table, {"on_stop": "keep"})
        self.rig = Rig(self.table, runtime_dir=Path(self.directory.name))
        self.used_ms = self.changed_ms = self.fade_ends_ms = self.rig.now_ms
        self.slept = self.blanked_since_sleep = False

    @property
    def panel(self):
        return self.rig.panel

    def changed(self):
        self.changed_ms = self.rig.now_ms
        self.blanked_since_sleep |= bool(self.blanked)

    def used(self):
        self.used_ms, self.slept = self.rig.now_ms, False
        self.changed()

    @property
    def blanked(self):
        follows = self.table.keys() & {"display", "backlight"} or self.rig.board.kernel_device
        return follows and self.rig.board.display.blank

    @rule(change=st.sampled_from(CHANGES))
    def reload(self, change):
        name, form = change
        if name == "backlight" and self.table["chip"] == "kernel":
            return
        if name == "idle" and "idle" not in self.table and not self.slept:
            self.used_ms = self.rig.now_ms
        other = {"display": "backlight", "backlight": "display"}.get(name, name)
        self.table = merged(self.table, {name: None, other: None}) | (
            {name: form} if form is not None else {}
        )
        self.rig.config = config_of(main=self.table)
        assert self.rig.daemon.reload(self.rig.config) == []
        self.changed()

    @rule(key=st.sampled_from(["touch", "touch", "up", "down", "toggle"]))
    def press(self, key):
        rig = self.rig
        off, blanked = not rig.current_ma, self.blanked or self.panel.limited_by == "display"
        # The end of a blank ends a sleep. A panel that is switched off then needs [idle].
        switched_off = not (self.panel.setting.power and self.panel.adjustable_level)
        asleep = self.slept and not (self.blanked_since_sleep and switched_off)
        guarded = asleep or "idle" in self.table
        delivered = rig.input_device.send(key, "press")
        rig.input_device.send(key, "release")
        assert not (key == "touch" and guarded and off and delivered and not blanked)
        if key == "down" and not self.slept:
            self.changed()
        else:
            self.used()

    @rule(level=st.sampled_from([0, 1, 300, 1000]))
    def set_level(self, level):
        self.panel.set_level(level)
        self.fade_ends_ms = 0
        self.changed()

    @rule(start=st.sampled_from([100, 900]))
    def start_a_long_fade(self, start):
        if self.panel.config.adjustable_night_percent:
            return
        self.panel.set_level(start, 0)
        self.panel.set_level(1000 - start, LONG_MS)
        # A new daemon first waits for its sensors. It then fades from the level that it has found,
        # which may be the fade's end already.
        taken_over = self.panel._controller.in_control
        self.fade_ends_ms = self.rig.now_ms + LONG_MS if taken_over else 0
        self.changed()

    @rule(on=st.booleans())
    def power(self, on):
        self.panel.set_power(on)
        self.used() if on else self.changed()

    @rule()
    def sleep(self):
        self.panel.idle.sleep()
        self.slept, self.blanked_since_sleep = True, False
        self.changed()

    @rule(blank=st.booleans())
    def blank(self, blank):
        self.rig.board.display.set_blank(blank)
        self.changed()

    @rule(night=st.booleans())
    def headlights(self, night):
        self.rig.board.night_line.set_active(night)
        self.changed()

    @rule(lux=st.sampled_from([0, 300, 400, 50_000]), celsius=st.sampled_from([25, 85]))
    def weather(self, lux, celsius):
        self.rig.board.ambient_lux, self.rig.board.temperature_c = lux, celsius

    @rule(ms=st.sampled_from([1, 30, 150, 1100, 8000, 21_000, 61_000]))
    def wait(self, ms):
        self.rig.advance(ms)

    @rule()
    def crash(self):
        self.rig.advance_until(lambda: self.panel._output.settled)
        self.rig.restart(crash=True)
        self.changed()

    @property
    def settled(self):
        return self.rig.now_ms - self.changed_ms > SETTLE_MS

    @invariant()
    def a_reduced_level_has_a_true_published_reason(self):
        panel, rig = self.panel, self.rig
        if self.settled:
            # As for a D-Bus client's read. The kernel does not announce the end of a blank.
            with panel.reconcile(Cause.REQUEST):
                pass
        wanted = round(panel.snapshot.fade.level(rig.clock.now_ns()))
        fading = panel.fading and not panel.snapshot.fade.done(rig.clock.now_ns())
        if not self.settled or panel.actual_level >= wanted - (
            100 if fading else 60 * panel.fading
        ):
            return
        reasons = {
            "power": not panel.setting.power,
            "display": self.blanked,
            "idle": self.slept or ("idle" in self.table and rig.now_ms - self.used_ms >= DIM_MS),
        }
        for key in filter(INPUT_CEILINGS.get, INPUT_CEILINGS):
            reasons.setdefault(INPUT_CEILINGS[key], key in self.table or panel.fading)
        assert reasons.get(panel.limited_by), (panel.limited_by, panel.actual_level, wanted)

    @invariant()
    def a_blanked_display_has_its_backlight_off(self):
        assert not (self.settled and self.blanked and self.rig.current_ma)

    @invariant()
    def no_input_hurries_a_long_fade(self):
        fade, now_ns = self.panel.snapshot.fade, self.rig.clock.now_ns()
        if self.rig.now_ms < self.fade_ends_ms - SETTLE_MS and fade.start != fade.target:
            assert fade.ends_ns / 1e6 > self.fade_ends_ms - SETTLE_MS
        elif fade.done(now_ns):
            # A step has met the fade's end.
            self.fade_ends_ms = 0

    @invariant()
    def no_rule_is_broken(self):
        assert (self.rig.chip.violations, self.panel.faults.count) == ({}, 0)

    def teardown(self):
        stopped = []
        if self.rig.board.kernel_device:
            # The kernel itself keeps that device off under a blanked display.
            self.rig.board.display.set_blank(False)
        self.rig.daemon.panels.stop(lambda: stopped.append(True))
        self.rig.advance_until(lambda: stopped)
        self.rig.daemon.close()
        self.rig.advance(SETTLE_MS)
        self.directory.cleanup()
        assert self.rig.current_ma, "a stop with keep has left the backlight off"


@pytest.mark.parametrize(
    "examples", [share_of(60), pytest.param(2500, marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize("table", BOARDS, ids=lambda table: table["chip"])
@pytest.mark.timeout(3600)
def test_the_backlight_and_its_published_state_stay_consistent(table, examples, caplog):
    caplog.set_level(logging.CRITICAL)
    run_state_machine_as_test(
        lambda: Session(table), settings=settings(max_examples=examples, stateful_step_count=50)
    )
