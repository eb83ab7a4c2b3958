"""Random requests, sensor readings and reboots keep the level within its ceilings and fades."""

import logging
from bisect import bisect_left
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from ledbld.panel.user_level import auto_scale
from tests.support.boards import bd81a76, config_of, merged, stretching
from tests.support.rig import Rig
from tests.support.thorough import share_of

FADE_MS, SENSOR_FADE_MS, TICK_MS, READ_MS = 200, 1000, 25, 500
DIM_MS, OFF_MS, DIM_LEVEL, FLOOR = 20_000, 60_000, 100, 50
FAILED_LEVEL, FAILURE_MS = 500, 5000
TABLE = bd81a76(
    pwm=stretching(),
    keys={},
    idle={"dim_s": DIM_MS / 1000, "off_s": OFF_MS / 1000},
    ambient={"device": "als", "smoothing_s": 0, "dwell_s": 0},
    thermal={
        "zone": "soc",
        "interval_ms": READ_MS,
        "hysteresis_c": 0,
        "off_c": 130,
        "failed_percent": FAILED_LEVEL / 10,
    },
    brightness={"curve": "linear"},
)
RELOADS = [
    config_of(main=merged(TABLE, change))
    for change in (
        {},
        {"idle": {"devices": ["*", "other"]}},
        {"thermal": {"channel": 2}, "ambient": {"hysteresis_percent": 19}},
    )
]
LUX_VALUES = [0, 3, 40, 300, 500, 5000, 50_000]
CEILING_AT = {25: 1000, 71: 965, 80: 650, 120: 300, 130: 0}
LEVELS = st.sampled_from([0, 1, 10, 1000]) | st.integers(0, 1000)
FADES_MS = st.sampled_from([0, 200, 600_000, 3_600_000]) | st.integers(0, 20_000)


class Kiosk(RuleBasedStateMachine):
    """Tracks the expected state by itself, and compares it with what the daemon publishes."""

    def __init__(self):
        super().__init__()
        self.directory = TemporaryDirectory()
        self.lux, self.celsius = 300, 25
        self.failed_ms = None
        self.rig = None
        self.reboot()

    def teardown(self):
        self.directory.cleanup()

    @property
    def now_ms(self):
        return self.rig.now_ms

    @rule()
    def reboot(self):
        if self.rig:
            self.rig.daemon.panels.stop(lambda: None)
            self.rig.daemon.close()
        self.rig = rig = Rig(TABLE, state_dir=Path(self.directory.name), start=False)
        rig.board.ambient_lux, rig.board.temperature_c = self.lux, self.celsius
        self.failed_ms = None
        rig.start()
        rig.advance(SENSOR_FADE_MS)
        self.panel = rig.panel
        self.used_ms = self.heated_ms = self.switched_ms = self.asked_ms = 0
        self.fade_ms, self.set_below_floor = 0, False
        self.shown = (self.now_ms, self.panel.actual_level)
        self.jumps, self.jumping = [], False
        self.panel.listeners.append(self.record_jumps)
        if CEILING_AT[self.celsius]:
            assert self.panel.actual_level >= FLOOR
        else:
            assert not rig.enabled

    def record_jumps(self):
        (then_ms, before), level = self.shown, self.panel.actual_level
        # The quickest fade that can be running, over the whole range. Each event may add a tick.
        quickest_ms = min(FADE_MS, self.fade_ms or FADE_MS)
        max_change = 2 * 1000 * (self.now_ms - then_ms + TICK_MS) / quickest_ms
        starting = before == 0 and level <= 1000 * 3 * TICK_MS / quickest_ms
        if abs(level - before) > min(max_change, 4000 * TICK_MS / quickest_ms) and not starting:
            self.jumps += [] if self.jumping or not before else [(before, level)]
        self.shown = (self.now_ms, level)

    def request_with_fade(self, request, fade_ms=FADE_MS):
        self.fade_ms, self.jumping = fade_ms, fade_ms <= TICK_MS
        self.asked_ms = self.now_ms
        request()
        self.jumping = False
        self.set_below_floor |= self.panel.setting.level < FLOOR

    def levels_at_every_lux(self):
        scale = auto_scale(self.panel.config)
        return [self.panel.setting.with_lux(lux, scale).target(scale) for lux in LUX_VALUES]

    @rule(level=LEVELS, fade_ms=FADES_MS)
    def set_level(self, level, fade_ms):
        self.request_with_fade(lambda: self.panel.set_level(level, fade_ms), fade_ms)
        assert self.panel.target_level == level

    @rule(key=st.sampled_from(["up", "down", "toggle", "touch"]))
    def press(self, key):
        panel, send = self.panel, self.rig.input_device.send
        target, levels, power = panel.target_level, self.levels_at_every_lux(), panel.setting.power
        shown, limit, resting = panel.actual_level, panel.limited_by, panel.settled
        # The chip's soft start can outlast a fade.
        visible = self.rig.current_ma > 0
        fade_ms, delivered = self.fade_ms, []
        self.request_with_fade(
            lambda: delivered.extend(send(key, phase) for phase in ("press", "release"))
        )
        self.fade_ms = min(fade_ms or FADE_MS, FADE_MS)
        self.used_ms = self.now_ms
        if panel.setting.power != power:
            self.switched_ms = self.now_ms
        if key == "touch" and resting:
            assert delivered == [visible] * 2
        elif key == "up":
            assert panel.target_level >= target
            assert all(
                new >= old for old, new in zip(levels, self.levels_at_every_lux(), strict=True)
            )
            assert not resting or panel.actual_level >= shown
        elif key == "down":
            assert target - 50 <= panel.target_level <= target
            assert all(
                new <= old for old, new in zip(levels, self.levels_at_every_lux(), strict=True)
            )
            # On a panel that idling has turned off, any key only wakes it.
            if resting and (shown or limit != "idle"):
                self.rig.advance(FADE_MS)
                assert panel.actual_level <= shown or self.now_ms - self.heated_ms < 2000

    @rule(lux=st.sampled_from(LUX_VALUES))
    def set_lux(self, lux):
        self.rig.board.ambient_lux = self.lux = lux
        self.heated_ms = self.now_ms

    @rule(celsius=st.sampled_from(list(CEILING_AT)))
    def heat(self, celsius):
        self.rig.board.sensors["thermal"].present, self.failed_ms = True, None
        self.rig.board.temperature_c = self.celsius = celsius
        self.heated_ms = self.now_ms

    @rule()
    def fail_sensor(self):
        if self.failed_ms is None:
            # The last ceiling is known only once the present temperature has been read.
            self.rig.advance(READ_MS)
            self.rig.board.sensors["thermal"].present, self.failed_ms = False, self.now_ms

    @rule(on=st.booleans())
    def power(self, on):
        self.panel.set_power(on)
        self.switched_ms = self.now_ms
        if on:
            self.used_ms = self.now_ms
            assert self.panel.target_level

    @rule(on=st.booleans())
    def auto(self, on):
        self.panel.set_auto(on)

    @rule(config=st.sampled_from(RELOADS))
    def reload(self, config):
        shown = self.panel.actual_level
        self.rig.daemon.reload(config)
        assert self.panel.actual_level == shown or self.panel.fading

    @rule(ms=st.sampled_from([1, 30, 250, 2500, 2500, 21_000, 61_000]))
    def wait(self, ms):
        self.rig.advance(ms)

    @invariant()
    def no_ceiling_is_exceeded_beyond_its_own_fade(self):
        level, unused_ms = self.panel.actual_level, self.now_ms - self.used_ms
        if self.now_ms - self.heated_ms > READ_MS + SENSOR_FADE_MS:
            assert level <= CEILING_AT[self.celsius]
            assert CEILING_AT[self.celsius] or "over-temperature" in self.panel.faults.active
        if self.failed_ms and self.now_ms - self.failed_ms > READ_MS + FAILURE_MS + SENSOR_FADE_MS:
            assert level <= FAILED_LEVEL
            assert "thermal-sensor" in self.panel.faults.active
        if not self.panel.setting.power and self.now_ms - self.switched_ms >= FADE_MS:
            assert level == 0
        stage = bisect_left([DIM_MS + FADE_MS, OFF_MS + FADE_MS], unused_ms)
        assert level <= (1000, DIM_LEVEL, 0)[stage]

    @invariant()
    def the_level_never_jumps(self):
        assert self.jumps == []

    @invariant()
    def a_wanted_panel_is_never_under_its_floor(self):
        panel = self.panel
        if not self.set_below_floor:
            assert panel.target_level >= FLOOR
        wanted = panel.setting.power and panel.setting.level and panel.limited_by != "idle"
        if cut_off := "over-temperature" in panel.faults.active:
            # The cut-off ends with the second cool reading, so a failed sensor prolongs it.
            cooling = self.now_ms - self.heated_ms <= 2 * READ_MS or self.failed_ms
            assert cooling or not CEILING_AT[self.celsius]
        if wanted and panel.settled and not cut_off:
            assert panel.actual_level >= min(panel.target_level, CEILING_AT[120])

    @invariant()
    def what_is_published_is_what_is_shown(self):
        panel, rig = self.panel, self.rig
        assert rig.chip.violations == {}
        assert rig.enabled == (panel.actual_level > 0)
        assert rig.chip.pins["pwm"].duty == pytest.approx(panel.actual_level / 1000, abs=0.002)
        if panel.settled and panel.actual_level < panel.target_level:
            assert panel.limited_by in ("power", "thermal", "idle")
        if panel.settled and self.now_ms - self.asked_ms > self.fade_ms:
            held = panel.limited_by not in ("", "ambient")
            assert held or panel.actual_level == panel.target_level


@pytest.mark.parametrize(
    "examples", [share_of(150), pytest.param(5000, marks=pytest.mark.exhaustive)]
)
@pytest.mark.timeout(3600)
def test_the_level_always_respects_the_ceilings_the_floor_and_the_fades(examples, caplog):
    caplog.set_level(logging.CRITICAL)
    run_state_machine_as_test(
        Kiosk, settings=settings(max_examples=examples, stateful_step_count=40)
    )
