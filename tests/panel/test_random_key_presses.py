"""Properties of the brightness keys, on random configurations and after random events.

Each property compares runs with each other, so none repeats the daemon's arithmetic.
"""

import logging
import random

import pytest

from tests.support.thorough import share_of
from tests.support.use import LONG_MS, Mix, Use, anything, change_of_level, surroundings

FADE_MS, STEP, READABLE, MAX_LEVEL = 200, 50, 50, 1000
OPPOSITE = {"up": "down", "down": "up"}
seeded = pytest.mark.parametrize(
    "seeds",
    [
        range(share_of(50)),
        pytest.param(range(50, 1000), marks=[pytest.mark.exhaustive, pytest.mark.timeout(3600)]),
    ],
    ids=lambda seeds: f"from-{seeds.start}",
)


@pytest.fixture(autouse=True)
def _quiet(caplog):
    caplog.set_level(logging.CRITICAL)


def check(rule, seeds, min_share):
    """Runs `rule` for each seed. At least `min_share` of the runs must return True.

    A rule returns False if it does not apply to that run.
    """
    checked = [rule(random.Random(f"{rule.__name__} {seed}"), f"seed {seed}") for seed in seeds]
    assert sum(checked) >= min_share * len(checked)


def history(chance):
    return [anything(chance) for _ in range(chance.randint(1, 10))]


def is_held(use, panel):
    """Whether LimitedBy names a ceiling that the user cannot move."""
    movable = ("", "ambient", "night" if use.mix.has("night", "adjustable") else "")
    return panel.limited_by not in movable


def range_of(use, panel):
    """At an adjustable night, the range ends at the day's level, if that is readable."""
    ends_at_day = panel.night and use.mix.has("night", "adjustable") and not panel.setting.auto
    return range(
        1, 1 + (panel.user_level if ends_at_day and panel.user_level > READABLE else MAX_LEVEL)
    )


def a_step_shows(chance, seed):
    mix, events, key = Mix.random(chance), history(chance), chance.choice(("up", "down"))
    with Use(mix, events) as stepped, Use(mix, events) as alone:
        stepped.press(key, wait_ms=FADE_MS)
        before = [(is_held(alone, panel), range_of(alone, panel)) for panel in alone.panels]
        at_press = alone.levels
        alone.wait(FADE_MS)
        checked = False
        for index, (held, levels) in enumerate(before):
            shown, direction = alone.levels[index], 1 if key == "up" else -1
            if held or is_held(stepped, stepped.panels[index]) or not shown:
                continue
            moved = direction * (stepped.levels[index] - shown)
            assert moved >= -1, f"{seed}: {key} from {shown}, after {events}"
            # During a fade, a step may be cut short at the press, although it would fit by now.
            if all({at, at + direction * STEP} <= set(levels) for at in (at_press[index], shown)):
                assert 0.6 * STEP <= moved <= 1.4 * STEP, f"{seed}: {key} from {shown}, {events}"
                assert direction * (stepped.currents_ma[index] - alone.currents_ma[index]) > 0
                checked = True
        return checked


@seeded
def test_a_step_moves_the_actual_level_at_once_in_its_direction(seeds):
    check(a_step_shows, seeds, min_share=0.3)


def steps_are_taken_back(chance, seed):
    mix, events = Mix.random(chance), [*history(chance), ("press", "touch"), ("wait", 300)]
    key, count = chance.choice(("up", "down")), chance.randint(1, 4)
    between = chance.choice(((), (), [("restart",)]))
    if mix.has("ambient") and ("night", True) in events:
        # A restart forgets the steps. If one has gone past the sensor's level, that then stays.
        between = ()
    later = [surroundings(chance) for _ in range(6)]
    with Use(mix, events) as stepped, Use(mix, events) as alone:
        for panel in stepped.panels:
            inner = range_of(stepped, panel)[count * STEP + 5 : -count * STEP - 5]
            ends = panel.actual_level, panel.adjustable_level
            if is_held(stepped, panel) or not all(level in inner for level in ends):
                return False
        stepped.play(("press", key, count), *between, ("press", OPPOSITE[key], count))
        alone.play(("press", "touch", count), *between, ("press", "touch", count))
        for done, event in enumerate([("wait", 1000), *later]):
            story = f"{seed}: {events}, {count} {key}, {between}, {later[:done]}"
            assert stepped.play(event).levels == pytest.approx(alone.play(event).levels, abs=5), (
                story
            )
    return True


@seeded
def test_equal_numbers_of_up_and_down_presses_leave_every_later_level_unchanged(seeds):
    check(steps_are_taken_back, seeds, min_share=0.15)


def the_night_leaves_the_day(chance, seed):
    mix = Mix.random(chance, night={"adjustable": True})
    events = [
        *history(chance),
        ("night", False),
        ("press", "up"),
        ("wait", LONG_MS),
        ("night", True),
    ]
    at_night = [chance.choice((change_of_level, surroundings))(chance) for _ in range(8)]
    at_night = [event for event in at_night if event != ("night", False)]
    unaided = [event for event in at_night if event[0] not in ("press", "level", "write")]
    with Use(mix, events + at_night) as used, Use(mix, events + unaided) as alone:
        for event in [("night", False), *[("lux", lux) for lux in (5, 50, 500)], ("boot",)]:
            for use in (used, alone):
                use.play(event, ("press", "touch"), ("wait", LONG_MS))
            story = f"{seed}: {events}, at night {at_night}"
            assert used.currents_ma == pytest.approx(alone.currents_ma, rel=0.01), story
    return True


@seeded
def test_no_change_during_an_adjustable_night_affects_the_daytime_brightness(seeds):
    check(the_night_leaves_the_day, seeds, min_share=1)


def there_is_no_trap(chance, seed):
    mix, events = Mix.random(chance), history(chance)
    for _ in range(chance.choice((0, 0, 1, 2))):
        events.insert(chance.randint(0, len(events)), chance.choice((("grab", True), ("sleep",))))
    with Use(mix, events) as use:
        use.wait(6000)
        if use.rig.input_device.grabbed_by_application:
            # No input reaches ledbld now, so nothing could end its idling.
            assert "idle" not in [panel.limited_by for panel in use.panels], f"{seed}: {events}"
            return False
        delivered = use.press("touch")
        for panel in use.panels:
            assert panel.limited_by != "idle", f"{seed}: {events}"
            explained = panel.limited_by or not panel.user_level
            assert delivered or panel.actual_level or explained, f"{seed}: {events}"
        # The first press may only switch the panel on, at whatever level it had.
        use.press("up", 2)
        for panel in use.panels:
            assert panel.actual_level >= READABLE, f"{seed}: {events}"
    return True


@seeded
def test_from_every_state_a_touch_or_up_leads_to_a_readable_level(seeds):
    check(there_is_no_trap, seeds, min_share=0.5)
