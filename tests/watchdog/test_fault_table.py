"""Every chip, FAILSEL setting and kind of fault, at every moment. docs/faults.md tells the same."""

from typing import NamedTuple

import pytest

from ledbld.backend.sim.model import FAULT_KINDS
from tests.support.boards import VOUT, bd81a76, bd658x, generic
from tests.support.rig import Rig

LEVEL = 600
NO_OUTPUT, BOTH = ["no-output"], ["fail1", "fail2"]


class Row(NamedTuple):
    """What is published, and how many of six strings stay on while the cause lasts."""

    faults: list
    strings_on: int


LATCHING = {kind: Row(NO_OUTPUT, 0) for kind in FAULT_KINDS}
RESTARTING = LATCHING | {"led-open": Row(NO_OUTPUT, 5), "led-short": Row(NO_OUTPUT, 1)}
# The boost runs on at its current limit.
RESTARTING["over-current"] = Row(NO_OUTPUT, 3)
FLAGGING = {
    "led-open": Row(BOTH, 5),
    "led-short": Row(["fail2"], 5),
    "output-short": Row(["fail2"], 0),
    "diode-open": Row(["fail2"], 0),
    "over-current": Row(["fail1"], 0),
    "over-voltage": Row(["fail1"], 0),
    "undervoltage": Row(BOTH, 0),
    "thermal": Row([], 0),
}
BY_ADC = {"pins": {"fault": None}, "vout": VOUT}
BOARDS = {
    "BD81A76EFV-M": (bd81a76(), FLAGGING),
    "generic": (generic(), LATCHING),
    "generic-without-en": (generic(pins={"en": None}), LATCHING),
}
for part in ("BD6581GU", "BD6583MUV-A"):
    BOARDS |= {
        f"{part}-failsel-high": (bd658x(part, "pwmpow", "tied-high"), LATCHING),
        f"{part}-failsel-high-adc": (bd658x(part, "pwmpow", "tied-high", **BY_ADC), LATCHING),
        f"{part}-failsel-low-pwmpow": (bd658x(part, "pwmpow"), RESTARTING),
        f"{part}-failsel-low-pwmdrv": (bd658x(part, "pwmdrv"), RESTARTING),
    }


def strike(rig, kind, lasting):
    """A transient cause goes when the chip is next reset, or else after two seconds."""
    resets = rig.panel.faults.reset_count
    rig.chip.inject(kind, 0)
    if not lasting:
        rig.clock.advance(2000, lambda: rig.panel.faults.reset_count > resets)
        rig.chip.clear_faults()


def reach(rig, moment):
    panel = rig.panel
    if moment in ("start-up", "off"):
        panel.set_power(False)
        rig.advance(1000)
    if moment == "start-up":
        panel.set_power(True)
        rig.advance(0.5)
        assert panel.state == "starting"
    elif moment == "fade":
        panel.set_level(900, 0)
        panel.set_level(LEVEL, 5000)
        rig.advance(100)
    elif moment == "recovery":
        rig.chip.inject("over-current", 0)
        rig.advance_until(lambda: panel.state == "recovering")
        rig.chip.clear_faults()
        rig.advance_until(lambda: rig.enabled)


@pytest.mark.grid(one_in=3)
@pytest.mark.parametrize("moment", ["start-up", "steady", "fade", "recovery", "off"])
@pytest.mark.parametrize("lasting", [False, True], ids=["transient", "lasting"])
@pytest.mark.parametrize("kind", FAULT_KINDS)
@pytest.mark.parametrize("board", BOARDS)
def test_fault(board, kind, lasting, moment):
    table, rows = BOARDS[board]
    faults, strings_on = rows[kind]
    rig = Rig(table)
    panel = rig.panel
    reach(rig, moment)
    earlier_resets = panel.faults.reset_count
    published = rig.record(lambda: list(panel.faults.active))
    strike(rig, kind, lasting)
    rig.advance(60_000)

    if moment == "off":
        assert (panel.state, panel.faults.reset_count, rig.current_ma) == ("off", 0, 0)
        assert published == [[]]
        panel.set_power(True)
        rig.advance(60_000)
    noticed = bool(faults) and (lasting or moment != "off")
    resets = earlier_resets
    if noticed and rows is not RESTARTING:
        # Three quick resets, and retries after 1, 2, 4, 8 and 16 s.
        resets = 8 if lasting else earlier_resets + 1
    # A new fault in the middle of a recovery starts its own count.
    extra = earlier_resets if lasting and moment == "recovery" else 0
    assert resets <= panel.faults.reset_count <= resets + extra
    assert not noticed or any(set(faults) <= set(now) for now in published)
    assert list(panel.faults.active) == (faults if lasting else [])
    assert panel.state == ("faulted" if lasting and faults else "on")
    share = strings_on / 6 if lasting else 1
    assert rig.current_ma == rig.approx_healthy_current_ma(LEVEL, share)
    assert rig.chip.violations == {}


@pytest.mark.parametrize("give_up", ["keep", "off"])
@pytest.mark.parametrize("topology", ["buck-boost", "boost"])
def test_a_bd81a76s_thermal_shutdown_is_published_and_left_to_end(topology, give_up):
    board, recovery = {"topology": topology, "vin_v": 12}, {"give_up": give_up, "retry_s": 5}
    rig = Rig(bd81a76(vout=VOUT, board=board, recovery=recovery))
    panel = rig.panel
    rig.chip.inject("thermal", 0)
    rig.advance(600_000)
    assert (panel.state, list(panel.faults.active)) == ("recovering", NO_OUTPUT)
    assert "thermal shutdown" in panel.faults.active["no-output"].detail
    rig.chip.clear_faults()
    rig.advance(2000)
    rig.assert_on_at(LEVEL)
    assert (panel.state, panel.faults.count, panel.faults.reset_count) == ("on", 1, 0)


@pytest.mark.parametrize("kind", [kind for kind in FAULT_KINDS if kind != "thermal"])
def test_vout_does_not_keep_a_bd81a76_from_being_reset_for_a_latch(kind):
    rig = Rig(bd81a76(vout=VOUT))
    strike(rig, kind, lasting=False)
    rig.advance(60_000)
    rig.assert_on_at(LEVEL)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("on", 1)
