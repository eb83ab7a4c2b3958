"""A night line that never settles counts as the level that it has most of the time."""

import pytest

from ledbld.base.clock import MS
from tests.support.boards import bd81a76
from tests.support.rig import Rig

TABLE = bd81a76(night={"line": "HEADLIGHTS"})
# The milliseconds for which the line is active and inactive, and whether that means night.
SIGNALS = {
    "lamp check while off": (1, 399, False),
    "lamp check while on": (399, 1, True),
    "dimmed to 90%": (9, 1, True),
    "dimmed to 70%": (7, 3, True),
    "dimmed to 30%": (3, 7, False),
    "dimmed to 10%": (1, 9, False),
    "in step with the polling": (45, 5, True),
}
pytestmark = pytest.mark.parametrize("has_edges", [True, False])


def new_rig(has_edges, active=False, **options):
    rig = Rig(TABLE, start=False, **options)
    rig.board.night_line.has_edges, rig.board.night_line.active = has_edges, active
    return rig


def pulse(rig, active_ms, inactive_ms, first):
    """Drives the line with a square wave. Returns a function that ends it."""
    cancel = None

    def edge(active):
        nonlocal cancel
        rig.board.night_line.set_active(active)
        delay_ns = (active_ms if active else inactive_ms) * MS
        cancel = rig.clock.call_later(delay_ns, lambda: edge(not active))

    def end():
        cancel()

    edge(first)
    return end


@pytest.mark.parametrize("signal", SIGNALS)
def test_the_line_counts_as_what_it_mostly_is(signal, has_edges):
    *times, night = SIGNALS[signal]
    rig = new_rig(has_edges, active=not night)
    rig.start()
    seen = rig.record(lambda: rig.panel.night)
    pulse(rig, *times, first=not night)
    rig.advance_until(lambda: rig.panel.night == night, 6000)
    rig.advance(120_000)
    assert seen == [not night, night]


@pytest.mark.parametrize("night", [True, False])
def test_a_line_that_is_active_half_of_the_time_changes_nothing(night, has_edges):
    rig = new_rig(has_edges, active=night)
    rig.start()
    pulse(rig, 5, 5, first=True)
    rig.advance(300_000)
    assert rig.log == []


@pytest.mark.parametrize("signal", SIGNALS)
def test_no_boot_restart_or_hotplug_is_misled_by_one_pulse(signal, has_edges, tmp_path):
    *times, night = SIGNALS[signal]
    rig = new_rig(has_edges, runtime_dir=tmp_path)
    levels = rig.record(lambda: rig.panel.actual_level)
    end = pulse(rig, *times, first=not night)
    rig.start()
    assert (max(levels), rig.panel.night) == (200 if night else 600, night)
    for event in (lambda: rig.restart(0), rig.daemon.devices_changed):
        end()
        end = pulse(rig, *times, first=not night)
        event()
        rig.advance(3000)
    assert rig.log == []


@pytest.mark.parametrize("flashes", [[480], [400, 100, 400], [300, 150, 300, 150, 300]], ids=str)
def test_flashing_the_headlights_changes_nothing(flashes, has_edges):
    rig = new_rig(has_edges)
    rig.start()
    for turn, ms in enumerate([*flashes, 5000]):
        rig.board.night_line.set_active(turn % 2 == 0)
        rig.advance(ms)
    assert rig.log == []


def test_a_fast_line_costs_few_wake_ups_and_a_steady_one_none(has_edges, monkeypatch):
    rig = new_rig(has_edges)
    rig.start()
    line, reads = rig.board.night_line, []
    end = pulse(rig, 9, 1, first=True)
    rig.advance(5000)
    read, edges = line.read, line.reported_edges
    monkeypatch.setattr(line, "read", lambda: reads.append(None) or read())
    rig.advance(10_000)
    assert len(reads) / 10 < 50
    assert (line.reported_edges - edges) / 10 < 25
    end()
    line.set_active(False)
    rig.advance(3000)
    assert (rig.panel.night, rig.only_polls) == (False, has_edges)
