"""Random requests and faults on every board violate no datasheet rule, and the panel recovers."""

import logging

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from ledbld.backend.sim.model import FAULT_KINDS
from tests.soak import Soak
from tests.support.boards import EVERY_BOARD
from tests.support.rig import Rig
from tests.support.thorough import share_of

LEVELS = st.sampled_from([0, 1, 2, 999, 1000]) | st.integers(0, 1000)


@pytest.fixture(autouse=True)
def _quiet(caplog):
    caplog.set_level(logging.CRITICAL + 1)


class Session(RuleBasedStateMachine):
    def __init__(self, table):
        super().__init__()
        self.rig = Rig(table, start=False)
        self.panel = self.rig.panel
        self.rig.daemon.start()

    @rule(level=LEVELS, fade_ms=st.sampled_from([0, 30, 200, 2000]))
    def set_level(self, level, fade_ms):
        self.panel.set_level(level, fade_ms)

    @rule(steps=st.integers(-25, 25))
    def step(self, steps):
        was_on = bool(self.panel.setting.level)
        assert self.panel.adjust(steps * self.panel.step_levels) or not was_on

    @rule(power=st.booleans())
    def switch(self, power):
        self.panel.set_power(power)

    @rule(kind=st.sampled_from(FAULT_KINDS), duration_ms=st.sampled_from([0, 1, 15, 400]))
    def inject(self, kind, duration_ms):
        self.rig.chip.inject(kind, duration_ms)

    @rule()
    def clear(self):
        self.rig.chip.clear_faults()

    @rule()
    def reset(self):
        self.panel.reset()

    @rule(ms=st.sampled_from([0.1, 1, 3, 9, 12, 25, 80, 300, 3000]))
    def wait(self, ms):
        self.rig.advance(ms)

    @invariant()
    def no_rule_is_broken(self):
        assert self.rig.chip.violations == {}
        assert "io-error" not in self.panel.faults.active

    @invariant()
    def off_means_reset(self):
        if not (self.panel.setting.power and self.panel.setting.level) and self.panel.settled:
            assert not self.rig.enabled

    def teardown(self):
        self.clear()
        self.panel.set_level(400)
        self.switch(True)
        self.reset()
        self.rig.advance(5000)
        self.rig.assert_on_at(400)


@pytest.mark.parametrize("board", EVERY_BOARD)
def test_no_sequence_of_requests_and_faults_breaks_a_rule(board):
    brief = settings(max_examples=share_of(12), stateful_step_count=40)
    run_state_machine_as_test(lambda: Session(EVERY_BOARD[board]), settings=brief)


@pytest.mark.parametrize("board", EVERY_BOARD)
def test_a_short_soak_violates_no_rule_and_always_recovers_unaided(board):
    Soak(board, seed=1).run(share_of(2000))
