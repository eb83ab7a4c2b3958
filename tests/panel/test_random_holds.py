"""A hold saves nothing. Two runs get the same random events, and only one of them has holds."""

import logging
import random

import pytest

from ledbld.policy.ceilings import HARD_CEILINGS
from tests.support.rig import DOCUMENTED_CAUSES
from tests.support.thorough import share_of
from tests.support.use import Mix, Use, anything

FEATURES = {
    "thermal": {"zone": "soc", "off_c": 100},
    "display": {"connector": "DSI-1", "interval_ms": 500},
}
# A `kernel` panel has only 255 raw values.
TOLERANCE = 5
# A write this close to a hold's or a ceiling's raw value counts as a relative step from it.
STEP_RAW = 26


class HeldUse(Use):
    def heat(self, celsius):
        self.rig.board.temperature_c = celsius
        self.wait(8000)

    def blank(self, blanked):
        self.rig.board.display.set_blank(blanked)
        self.wait(6000)

    def power(self, on):
        self.rig.panel.set_power(on)
        self.wait(300)

    def reset(self):
        self.rig.panel.reset()
        self.wait(1000)

    def suspend(self):
        self.rig.kernel_suspend(1000)
        self.wait(1000)

    def restart(self):
        super().restart()
        # A new daemon resumes a running fade from the level that is shown, which a hold changes.
        self.wait(1000)

    def write(self, raw):
        super().write(raw)
        # Several writes in quick succession would be a program that overrides the hold.
        self.wait(10_000)

    def stored(self):
        path = self.state_dir / "state.json"
        return path.exists() and path.read_text()


def random_event(chance):
    while (event := anything(chance))[0] in ("alarm", "boot"):
        pass
    others = (
        ("heat", chance.choice((25, 25, 25, 80, 95, 110))),
        ("blank", chance.random() < 0.3),
        ("power", chance.random() < 0.5),
        ("reset",),
        ("suspend",),
    )
    return chance.choice((event, event, chance.choice(others)))


def is_ambiguous(event, held, plain):
    """Returns whether a program's write could be a relative step in only one of the two runs."""
    if event[0] != "write" or not (event[1] and held.rig.board.kernel_device):
        return False
    shown = {use.rig.board.kernel_device.raw for use in (held, plain)}
    return len(shown) > 1 and any(abs(event[1] - raw) <= STEP_RAW for raw in shown)


def check_one_run(seed):
    chance, story = random.Random(seed), []
    mix, hold = Mix.random(chance, **FEATURES), 0
    with HeldUse(mix) as held, HeldUse(mix) as plain:
        for _ in range(24):
            if chance.random() < 0.25:
                hold = chance.choice((0, 0, 1, 300, 1000))
                story.append(("hold", hold))
                held.rig.hold(*filter(None, [hold]))
                event = ("wait", 300)
            elif is_ambiguous(event := random_event(chance), held, plain):
                continue
            else:
                story.append(event)
            for use in (held, plain):
                use.play(event)

            where, panel, twin = f"{seed}: {story}", held.rig.panel, plain.rig.panel
            hard = [twin.ceiling(name) for name in HARD_CEILINGS if twin.ceiling(name) is not None]
            floor = 0 if held.rig.board.display.blank else min([hold, *hard])
            expected = [max(floor, plain.levels[0]), *plain.levels[1:]]
            assert held.levels == pytest.approx(expected, abs=TOLERANCE), where
            assert bool(held.rig.current_ma) == bool(expected[0]), where
            assert (panel.setting, held.stored()) == (twin.setting, plain.stored()), where
            assert panel.changes[-1].level >= floor, where
            assert {change.cause for change in panel.changes} <= DOCUMENTED_CAUSES, where
            if floor:
                assert not held.rig.input_device.grabbed, where
            elif not hold:
                assert (panel.limited_by, panel.state) == (twin.limited_by, twin.state), where
                assert held.rig.input_device.grabbed == plain.rig.input_device.grabbed, where


@pytest.mark.parametrize(
    "seeds",
    [
        range(share_of(50)),
        pytest.param(range(50, 1000), marks=[pytest.mark.exhaustive, pytest.mark.timeout(3600)]),
    ],
    ids=["quick", "exhaustive"],
)
def test_a_hold_only_raises_the_level_and_leaves_no_trace(seeds, caplog):
    caplog.set_level(logging.CRITICAL)
    for seed in seeds:
        check_one_run(seed)
