"""The manual's examples, as they stand in it."""

import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from importlib import import_module

import pytest

from ledbld.backend.sim.pwm.models import MODELS
from ledbld.pwm.catalog import CONTROLLERS
from ledbld.validation.figures import review
from tests.support.boards import bd81a76, bd658x, config_of, kernel, on_controller, write_config
from tests.support.controllers import CLOCKS_HZ, FOR_EVERY_CHIP, MHZ
from tests.support.datasheets import DIMMING_PINS
from tests.support.device_tree import compiled
from tests.support.manual import blocks
from tests.support.process import BIN, PROJECT
from tests.support.rig import Rig
from tests.support.waiting import wait_until


@pytest.fixture
def run(bus, tmp_path):
    """The test's own bus stands in for the system bus as well."""
    env = {"PATH": f"{BIN}:{bus.env['PATH']}", "DBUS_SYSTEM_BUS_ADDRESS": bus.address}

    def run_(*words):
        process = bus.spawn("env", "-C", tmp_path, *words, env=env)
        assert process.wait() == 0, process.log
        return process.log

    return run_


def test_the_readmes_session_is_real_output(bus, run, tmp_path):
    def without_times(text):
        return re.sub(r"\d+-\d+-\d+ [\d:]+", "", text)

    (config := tmp_path / "ledbld.toml").write_text(*blocks("../README.md", "toml"))
    bus.daemon("--config", config)
    (session,) = blocks("../README.md", "console")
    commands = re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", without_times(session), re.M)
    assert len(commands) > 2
    for line, output in commands:
        wait_until(lambda line=line, output=output: without_times(run("sh", "-c", line)) == output)


def test_the_bus_examples(bus, run):
    bus.daemon()
    with_busctl, with_ledblctl, *_ = blocks("applications.md", "sh")
    assert "u 350" in run("sh", "-ec", with_busctl)
    assert "main,backlight,400,40%,1000" in run("sh", "-ec", with_ledblctl)
    assert run(sys.executable, "-c", blocks("applications.md", "python")[1]) == ""


def test_the_simulation_examples(run):
    script, decode = blocks("simulation.md", "sh")
    assert "fail2 recovered" in run("sh", "-c", script, "test-panel.sh", PROJECT / "etc/kiosk.toml")
    assert "pwm-1: " in run("sh", "-ec", decode)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {"", *(re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings)}


def without_code_blocks(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def tracked(*patterns):
    words = "git", "-c", "safe.directory=*", "-C", PROJECT, "ls-files", *patterns
    return [PROJECT / name for name in subprocess.check_output(words, text=True).splitlines()]


def test_every_page_that_a_message_or_a_comment_names_exists():
    texts = "".join(path.read_text(errors="replace") for path in tracked() if path.is_file())
    named = set(re.findall(r"\bdocs/([\w-]+\.md)", texts))
    assert named == {page.name for page in PROJECT.glob("docs/*.md")}


def test_the_architecture_page_names_functions_that_exist():
    page = (PROJECT / "docs/architecture.md").read_text()
    rows = re.findall(r"^\| \d \| `(\w+)\.(\w+)` \| `(.*?)\.py`", page, re.M)
    assert len(rows) > 10
    for owner, method, path in rows:
        module = import_module(f"ledbld.{path.replace('/', '.')}")
        assert hasattr(getattr(module, owner), method), (owner, method)


def test_every_link_leads_somewhere():
    links = [
        (page.parent / (path or page.name), anchor)
        for page in tracked("*.md")
        for path, anchor in re.findall(r"]\(([^)#]*)#?([^)]*)\)", without_code_blocks(page))
    ]
    assert len(links) > 10
    assert [path for path, _ in links if not path.exists()] == []
    assert [
        (path, anchor) for path, anchor in links if anchor and anchor not in anchors(path)
    ] == []


def test_the_whole_file_on_the_configuration_page():
    (text,) = blocks("configuration.md", "toml")
    Rig(tomllib.loads(text)["panel"]["main"]).assert_on_at(600)


def test_the_worked_example():
    (text,) = blocks("dimming.md", "toml")
    rig = Rig(tomllib.loads(text)["panel"]["main"])
    signals = [rig.chip.pins["pwmdrv"]]
    rig.panel.set_level(3, 0)
    signals += [signal for _, _, signal in rig.log]
    page = (PROJECT / "docs/dimming.md").read_text()
    rows = re.findall(r"\| (\d+) µs \| ([\d.]+) µs \|$", page, re.M)
    assert rows == [(f"{each.period_ns / 1e3:g}", f"{each.high_ns / 1e3:g}") for each in signals]
    assert f"| `duty_cycle` | {rig.panel.waveform.duty_ns} |" in page


def test_make_install_gives_units_that_start_the_installed_programs(tmp_path):
    subprocess.run(
        ["make", "-sC", PROJECT, "install", f"DESTDIR={tmp_path}", "PREFIX=/opt/x"], check=True
    )
    units = "".join(
        unit.read_text() for unit in tmp_path.glob("opt/x/lib/systemd/system/*.service")
    )
    programs = set(re.findall(r"^Exec\w+=[-+]*(\S*ledbld\S*)", units, re.M))
    scripts = [f"opt/x/libexec/ledbld/{name}" for name in ("first-light", "before-shutdown")]
    assert programs == {"/opt/x/bin/ledbld", *(f"/{script}" for script in scripts)}
    for path in (*scripts, "etc/dbus-1/system.d/org.ledbld1.conf"):
        assert (tmp_path / path).is_file()


def test_the_bring_up_pages_capture(bus, run, tmp_path):
    """No analyser is attached, so sigrok-cli makes its file from the simulator's trace."""
    (tools := tmp_path / "tools").mkdir()
    config = write_config(tmp_path / "board.toml", main=bd658x("BD6581GU", "pwmdrv"))
    daemon = bus.daemon("--config", config, "--trace", tmp_path / "pins.vcd")
    stand_ins = {
        "ledblctl": f'{BIN}/ledblctl "$@" && kill {daemon.pid}',
        "ledbld": f'exec {BIN}/ledbld "$@" --config {config}',
        "sigrok-cli": "for last; do :; done; until [ -e stopped ]; do sleep 0.1; done\n"
        'exec /usr/bin/sigrok-cli -I vcd:downsample=250 -i pins.vcd -O srzip -o "$last"',
    }
    for name, script in stand_ins.items():
        (tools / name).write_text(f"#!/bin/sh\n{script}\n")
        (tools / name).chmod(0o755)
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: (daemon.wait(), (tmp_path / "stopped").touch()))
        (capture,) = [block for block in blocks("bring-up.md", "sh") if "sigrok-cli" in block]
        output = run("sh", "-ec", f"PATH={tools}:$PATH\n{capture}")
    assert "shortest on: 50.000 µs" in output
    assert output.endswith("No rule is broken.\n")


@pytest.mark.grid(one_in=3)
@pytest.mark.parametrize("name", FOR_EVERY_CHIP)
def test_the_table_of_controllers(name):
    def figure(key, pin, clock_hz=None):
        found = review(config_of(main=on_controller(pin, name, clock_hz)), "main")
        return f"{found.figures[key]:.0f}"

    gu, _, muv, _, bd81 = DIMMING_PINS.values()
    usual_hz, (slowest_hz, fastest_hz) = MODELS[name].CLOCK_HZ, CLOCKS_HZ[name]
    allowed = f"{slowest_hz // MHZ} to {fastest_hz // MHZ}" if slowest_hz < fastest_hz else "fixed"
    cells = [f"`{name}`", f"{usual_hz / MHZ:.4g} ({allowed})"]
    for pin in (gu, muv, bd81):
        cells.append(f"{figure('dimming_range', pin)} / {figure('dimming_range', pin, usual_hz)}")
    cells.append(" / ".join(figure("low_flicker_percent", pin) for pin in (gu, bd81)))
    assert " | ".join(cells) in (PROJECT / "docs/dimming.md").read_text()


RECIPES = dict(
    zip(
        ("kiosk", "night", "headlights", "dark", "presence", "luminance"),
        blocks("recipes.md", "toml"),
        strict=True,
    )
)


def following(recipe):
    return Rig(bd81a76(**tomllib.loads(RECIPES[recipe])["panel"]["main"]))


def test_the_kiosk_recipe():
    rig = following("kiosk")
    rig.assert_on_at(700)
    rig.advance(121_000)
    assert (rig.panel.actual_level, rig.board.send_input("touch", "press")) == (100, False)


def test_the_night_recipes():
    by_clock, by_line = following("night"), following("headlights")
    by_clock.clock.set_wall(datetime(2027, 1, 10, 23).timestamp())
    by_line.board.night_line.set_active(True)
    for rig in (by_clock, by_line):
        rig.advance(2000)
        rig.assert_on_at(150)


def test_the_recipe_for_a_dark_night():
    rig = following("dark")
    rig.clock.set_wall(datetime(2027, 1, 10, 5, 50).timestamp())
    rig.advance(31_000)
    assert not rig.enabled
    rig.advance(600_000)
    rig.assert_on_at(600)


def test_the_presence_recipe():
    rig = following("presence")
    for phase, after_ms, lit in (("press", 600_000, True), ("release", 61_000, False)):
        rig.backend.input_devices["presence"].send("touch", phase)
        rig.advance(after_ms)
        assert rig.enabled == lit


def luminance_by_level(board):
    """Returns each level's cd/m² under the recipe, for a panel with 500 cd/m² at full current."""
    uncalibrated = Rig(board)
    uncalibrated.panel.set_level(1000, 0)
    rig = Rig(board | tomllib.loads(RECIPES["luminance"])["panel"]["main"])
    luminance = {}
    for level in range(1, rig.panel.max_level + 1):
        rig.panel.set_level(level, 0)
        rig.advance(50)
        luminance[level] = 500 * rig.current_ma / uncalibrated.current_ma
    return luminance


@pytest.mark.parametrize(("board", "error"), [(bd81a76(), 0.01), (kernel(), 500 / 255)])
def test_the_luminance_recipe_gives_each_level_in_candelas(board, error):
    expected = {level: level for level in range(1, 401)}
    assert luminance_by_level(board) == pytest.approx(expected, abs=error)


def test_the_luminance_recipe_with_a_range_of_200_to_1():
    board = bd658x("BD6581GU", "pwmdrv", pwm={"frequency_hz": 100})
    expected = {level: level + 1.5 * (400 - level) / 399 for level in range(1, 401)}
    assert luminance_by_level(board) == pytest.approx(expected, abs=0.01)


def test_percentages_are_linear_under_the_luminance_recipe():
    tables = tomllib.loads(RECIPES["luminance"])["panel"]["main"]
    rig = Rig(bd81a76(**tables, night={"line": "LIGHTS", "ceiling_percent": 5}))
    rig.board.night_line.set_active(True)
    rig.advance(2000)
    rig.assert_on_at(20)
    assert rig.panel.step_levels == 20


def test_the_recipes_for_scripts(bus, run, tmp_path):
    sighting, job, monitoring = blocks("recipes.md", "sh")
    daemon = bus.daemon(main=bd81a76(thermal={"zone": "soc"}))
    run("sh", "-ec", job)
    bus.busctl.wait(State="off")
    run("sh", "-ec", sighting)
    bus.busctl.wait(State="on")
    run("sh", "-ec", monitoring)
    named = set(re.findall(r"ledbld_\w+", (PROJECT / "docs/recipes.md").read_text()))
    printed = set(re.findall(r"ledbld_\w+", (tmp_path / "ledbld.prom").read_text()))
    assert named - printed == set()
    daemon.stop()
    run("sh", "-ec", monitoring)
    assert (tmp_path / "ledbld.prom").read_text() == ""


# The nodes of an i.MX 8M Mini that the fragment refers to.
SOC = """/dts-v1/;
/ {
    #address-cells = <1>; #size-cells = <1>;
    gpio1: gpio@30200000 { compatible = "fsl,imx8mm-gpio"; reg = <0x30200000 0x10000>;
        gpio-controller; #gpio-cells = <2>; };
    pwm1: pwm@30660000 { compatible = "fsl,imx8mm-pwm", "fsl,imx27-pwm";
        reg = <0x30660000 0x10000>; #pwm-cells = <3>; status = "disabled"; };
};
"""


def assert_it_dims_and_idles(table):
    rig = Rig(table)
    rig.panel.set_level(level := round(0.3 * rig.panel.max_level))
    rig.advance(1000)
    rig.assert_on_at(level)
    rig.advance(60_000)
    assert 0 < rig.panel.actual_level < level
    rig.advance(240_000)
    assert not rig.enabled


def test_the_yocto_walk_through_from_its_fragment_to_the_first_light(run, tmp_path):
    compiled(SOC + blocks("yocto.md", "dts")[0], tmp_path / "board.dtb")
    # The PC has only the two libraries that the page names.
    for module in ("gi", "dasbus", "evdev", "jeepney", "systemd"):
        (tmp_path / f"{module}.py").write_text("raise ImportError('not installed')")
    run("env", f"PYTHONPATH={tmp_path}", "sh", "-ec", *blocks("yocto.md", "sh"))
    etc = tmp_path / "root/etc"
    assert "gpio@30200000 '' 8 BL_EN" in (etc / "ledbld/first-light/main.steps").read_text()
    assert "first_light=backlight" in (etc / "modprobe.d/ledbld-first-light.conf").read_text()
    table = tomllib.loads((etc / "ledbld/ledbld.toml").read_text())["panel"]["main"]
    assert table["pwm"]["controller"] == "imx27"
    assert_it_dims_and_idles(table)


@pytest.mark.parametrize(
    ("page", "table"), [("raspberry-pi.md", kernel()), ("bring-up.md", bd81a76())]
)
def test_the_table_that_a_walk_through_adds(page, table):
    (added,) = re.findall(r"<<'END'\n(.*?)END", "".join(blocks(page, "sh")), re.S)
    assert_it_dims_and_idles(table | tomllib.loads(added)["panel"]["main"])


def test_the_key_bindings(bus, run):
    bus.daemon()
    page = (PROJECT / "docs/desktops.md").read_text()
    panel = re.search(r"set \$panel (.*)", page)[1]
    commands = re.findall(r"exec (\$.*)", page) + re.findall(r'command="(.*)"', page)
    levels = [run("sh", "-c", each.replace("$panel", panel)) for each in commands]
    assert levels == ["u 650\n", "u 600\n"] * 2


def test_each_controller_is_in_the_table_of_socs():
    table = (PROJECT / "docs/dimming.md").read_text().split("### ")[1]
    assert set(re.findall(r"`(.*?)`", table)) == set(CONTROLLERS) - {"unknown"}
