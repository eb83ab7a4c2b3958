"""The D-Bus interfaces, tested against a daemon process on a private bus."""

import re
import time
from xml.etree import ElementTree

import pytest
from gi.repository import GLib

from tests.support.boards import BOARDS, apart, bd81a76, merged
from tests.support.busctl import PANEL, PROPERTIES, SIMULATOR, RefusedError
from tests.support.memory import call_in_turn, process_status, resident_kib
from tests.support.process import PROJECT
from tests.support.waiting import wait_until


def changes(signals, name):
    """Returns each value of the property `name` that PropertiesChanged has carried."""
    changed = (signal[2] for signal in signals() if signal[0] == "PropertiesChanged")
    return [values[name] for values in changed if name in values]


@pytest.mark.grid(one_in=2)
@pytest.mark.parametrize("board", BOARDS)
def test_set_a_level_inject_a_fault_and_recover(bus, board):
    # On the real clock, a busy host can stretch the PWM delay beyond the chip's limit.
    bus.daemon(main=merged(BOARDS[board], {"timing": {"pwm_delay_ms": 0}}))
    panel = bus.busctl
    panel.call("SetBrightness", "uu", 1000, 0)
    shown = panel.all()
    assert (shown["ActualBrightness"], shown["DutyNs"]) == (1000, shown["PeriodNs"])
    full_ma = panel.all(SIMULATOR)["LedCurrentMa"]
    assert full_ma >= 100

    panel.call("InjectFault", "su", "output-short", 0, interface=SIMULATOR)
    wait_until(lambda: panel["Faults"])
    assert panel.all(SIMULATOR)["LedCurrentMa"] == 0
    panel.call("ClearFaults", interface=SIMULATOR)
    panel.call("Reset")
    panel.wait(State="on", Faults=[], Brightness=1000)
    panel.wait(SIMULATOR, LedCurrentMa=full_ma, Violations=[])


def test_properties_and_steps(bus):
    bus.daemon(main=bd81a76(brightness={"curve": "linear"}))
    panel = bus.busctl
    panel.set("Brightness", "u", 250)
    panel.wait(ActualBrightness=250, PeriodNs=1_000_000, DutyNs=250_000, MaxBrightness=1000)
    assert panel.call("StepBrightness", "i", 2) == 350
    assert panel.call("StepBrightness", "i", -(2**31)) == 1
    assert panel.call("AdjustBrightness", "iu", 9, 0) == 10
    panel.set("Power", "b", "false")
    panel.wait(State="off", LimitedBy="power", Brightness=10, ActualBrightness=0, DutyNs=0)
    panel.set("Power", "b", "true")
    panel.wait(State="on", ActualBrightness=10, FaultMonitoring=True, Chip="BD81A76EFV-M")


def test_rejected_calls_return_named_errors_and_change_nothing(bus):
    bus.daemon()
    call, invalid = bus.client().call, "org.freedesktop.DBus.Error.InvalidArgs"
    before = bus.busctl.all()
    for name, *rejected in (
        (invalid, PANEL, "SetBrightness", "uu", 1001, 0),
        (invalid, PANEL, "SetBrightness", "uu", 5, 2**32 - 1),
        (invalid, PANEL, "SetBrightness", "s", "5"),
        (invalid, PROPERTIES, "Set", "ssv", PANEL, "Brightness", GLib.Variant("u", 1001)),
        (invalid, PROPERTIES, "Set", "ssv", PANEL, "Brightness", GLib.Variant("i", 5)),
        (invalid, PROPERTIES, "Set", "ssv", PANEL, "State", GLib.Variant("s", "off")),
        (invalid, PROPERTIES, "Set", "ssv", SIMULATOR, "AmbientLux", GLib.Variant("d", -1)),
        (invalid, PROPERTIES, "Get", "ss", PANEL, "Nothing"),
        (invalid, SIMULATOR, "InjectFault", "su", "gremlins", 0),
        (
            "org.ledbld1.Error.NotSupported",
            *(PROPERTIES, "Set", "ssv", PANEL, "AutoBrightness", GLib.Variant("b", True)),
        ),
    ):
        with pytest.raises(GLib.Error, match=name):
            call(*rejected)
    assert bus.busctl.all() == before


def test_every_change_is_signalled_and_a_fade_is_rate_limited(bus):
    bus.daemon()
    client = bus.client()
    signals = client.record_signals()
    for level in range(1, 21):
        client.call(PANEL, "SetBrightness", "uu", level, 0)
    assert changes(signals, "Brightness") == list(range(1, 21))

    signals().clear()
    began = time.monotonic()
    client.call(PANEL, "SetBrightness", "uu", 1000, 1500)
    bus.busctl.wait(ActualBrightness=1000)
    shown = changes(signals, "ActualBrightness")
    assert shown[-1] == 1000
    assert len(shown) <= 3 + 10 * (time.monotonic() - began)
    final_ma = bus.busctl.all(SIMULATOR)["LedCurrentMa"]
    wait_until(lambda: changes(signals, "LedCurrentMa")[-1] == final_ma)


def test_a_fault_shows_in_signals_and_history(bus):
    bus.daemon()
    signals = bus.client().record_signals()
    bus.busctl.call("InjectFault", "su", "over-voltage", 1, interface=SIMULATOR)
    bus.busctl.wait(State="on", FaultCount=1, ResetCount=1)
    detail = "FAIL1 is low: over-voltage or over-current"
    assert [signal for signal in signals() if signal[0] != "PropertiesChanged"] == [
        ("FaultRaised", "fail1", detail),
        ("FaultCleared", "fail1"),
    ]
    assert changes(signals, "State") == ["recovering", "on"]
    assert changes(signals, "Faults") == [["fail1"], []]
    ((time_us, *record),) = bus.busctl.call("GetFaultHistory")
    assert record == ["fail1", detail, "recovered"]
    assert time_us / 1e6 == pytest.approx(time.time(), abs=300)


def test_the_object_manager_lists_what_the_xml_defines(bus):
    bus.daemon(main=bd81a76(), **{"rear-left": apart(bd81a76(), "rear")})
    manager = ("org.ledbld1", "/org/ledbld1", "org.freedesktop.DBus.ObjectManager")
    (objects,) = bus.busctl.run("call", *manager, "GetManagedObjects")
    assert list(objects) == ["/org/ledbld1/panel/main", "/org/ledbld1/panel/rear_left"]
    for interface, values in objects["/org/ledbld1/panel/rear_left"].items():
        definition = ElementTree.parse(PROJECT / f"dbus/{interface}.xml").find("interface")
        assert {member.get("name") for member in definition.iter("property")} == set(values)
    bus.busctl.panel("rear_left").set("Brightness", "u", 5)
    assert bus.busctl["Brightness"] == 600


def test_inhibitors_end_with_their_client_and_have_a_limit(bus):
    bus.daemon(main=bd81a76(idle={"dim_s": 1}))
    panel, client = bus.busctl, bus.client()
    panel.wait(LimitedBy="idle")
    client.call(PANEL, "ReportActivity")
    panel.wait(LimitedBy="")
    panel.wait(LimitedBy="idle")

    (cookie,) = client.call(PANEL, "Inhibit", "s", "a video")
    panel.wait(LimitedBy="")
    with pytest.raises(RefusedError, match="holds no inhibitor"):
        panel.call("Uninhibit", "u", cookie)
    client.call(PANEL, "Uninhibit", "u", cookie)
    panel.wait(LimitedBy="idle")

    for _ in range(64):
        client.call(PANEL, "Inhibit", "s", "a leak")
    with pytest.raises(GLib.Error, match=re.escape("org.ledbld1.Error.LimitExceeded")):
        client.call(PANEL, "Inhibit", "s", "one more")
    client.close()
    panel.wait(LimitedBy="idle")


def test_the_light_and_temperature_sensors_can_be_simulated(bus):
    sensors = {
        "ambient": {"device": "als", "auto": False, "smoothing_s": 0, "dwell_s": 0},
        "thermal": {"zone": "soc", "interval_ms": 50},
    }
    bus.daemon(main=bd81a76(**sensors))
    bus.busctl.set("AmbientLux", "d", 50, SIMULATOR)
    assert bus.ledblctl("auto", "on").returncode == 0
    bus.busctl.wait(ActualBrightness=350, LimitedBy="ambient", AutoBrightness=True)
    bus.busctl.set("TemperatureC", "d", 95, SIMULATOR)
    bus.busctl.wait(ActualBrightness=300, LimitedBy="thermal", Brightness=600)


def test_memory_stays_flat(bus):
    daemon, client = bus.daemon(), bus.client()
    call_in_turn(client, 200)
    before_kib = resident_kib(daemon.pid)
    # Leaking each call would take 10 MiB.
    call_in_turn(client, 1000)
    assert resident_kib(daemon.pid) - before_kib < 1024


def test_an_idle_simulated_daemon_has_no_wakeups(bus):
    daemon = bus.daemon()

    def sleeps_through_a_second():
        wakeups = process_status(daemon.pid, "voluntary_ctxt_switches")
        time.sleep(1)
        return process_status(daemon.pid, "voluntary_ctxt_switches") == wakeups

    assert wait_until(sleeps_through_a_second)


def test_keys_and_touches_can_be_simulated(bus):
    named = {"devices": ["ILI210x*"]}
    bus.daemon(main=bd81a76(keys={"devices": ["gpio-keys"]}, idle={"off_s": 600, **named}))

    def tap(key):
        phases = ("press", "release")
        return [
            bus.busctl.call("SendInput", "ss", key, each, interface=SIMULATOR) for each in phases
        ]

    assert tap("up") == tap("touch") == [True, True]
    bus.busctl.wait(ActualBrightness=650)
    tap("toggle")
    bus.busctl.wait(State="off")
    assert tap("touch") == [False, False]
    with pytest.raises(RefusedError, match="use touch, up, down, toggle"):
        tap("enter")
