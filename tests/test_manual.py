"""The manual's examples, as they stand in it."""

import re
import sys

import pytest

from ledbld.backend.sim.pwm.models import MODELS
from ledbld.review.figures import review
from tests.support.boards import config_of, on_controller
from tests.support.controllers import CLOCKS_HZ, MHZ
from tests.support.datasheets import DIMMING_PINS
from tests.support.process import BIN, PROJECT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (PROJECT / "docs" / page).read_text(), re.S)


@pytest.fixture
def run(bus, tmp_path):
    """The test's own bus stands in for the system bus as well."""
    env = {"PATH": f"{BIN}:{bus.env['PATH']}", "DBUS_SYSTEM_BUS_ADDRESS": bus.address}

    def run_(*words):
        process = bus.spawn("env", "-C", tmp_path, *words, env=env)
        assert process.wait() == 0, process.log
        return process.log

    return run_


def test_the_bus_examples(bus, run):
    bus.daemon()
    with_busctl, with_ledblctl = blocks("dbus.md", "sh")
    assert "u 350" in run("sh", "-ec", with_busctl)
    assert "main,backlight,400,40%,1000" in run("sh", "-ec", with_ledblctl)
    assert run(sys.executable, "-c", *blocks("dbus.md", "python")) == ""


def test_the_simulation_examples(run):
    script, decode = blocks("simulation.md", "sh")
    assert "fail2 recovered" in run("sh", "-c", script, "test-panel.sh", PROJECT / "etc/kiosk.toml")
    assert "pwm-1: " in run("sh", "-ec", decode)


def test_every_link_leads_somewhere():
    pages = [PROJECT / "README.md", *PROJECT.glob("docs/*.md")]
    links = [
        page.parent / link
        for page in pages
        for link in re.findall(r"]\(([^)#]+)", page.read_text())
    ]
    assert len(links) > 10
    assert [link for link in links if not link.exists()] == []


@pytest.mark.parametrize("name", MODELS)
def test_the_table_of_controllers(name):
    def figure(key, pin, clock_hz=None):
        found = review(config_of(main=on_controller(pin, name, clock_hz)), "main")
        return f"{found.figures[key]:.0f}"

    gu, _, muv, _, bd81 = DIMMING_PINS.values()
    usual_hz, (slowest_hz, fastest_hz) = MODELS[name].CLOCK_HZ, CLOCKS_HZ[name]
    cells = [f"`{name}`", f"{usual_hz / MHZ:.4g} ({slowest_hz // MHZ} to {fastest_hz // MHZ})"]
    for pin in (gu, muv, bd81):
        cells.append(f"{figure('dimming_range', pin)} / {figure('dimming_range', pin, usual_hz)}")
    cells.append(" / ".join(figure("low_flicker_percent", pin) for pin in (gu, bd81)))
    assert " | ".join(cells) in (PROJECT / "docs/controllers.md").read_text()
