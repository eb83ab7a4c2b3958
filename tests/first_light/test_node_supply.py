"""The first light and the daemon on a backlight node whose supply the kernel module switches."""

import pytest

from ledbld.backend.linux.node_supply import SupplyOutput, find_node_supply
from ledbld.backend.ports import NodeSupply
from ledbld.config.schema import PwmChannel
from tests.first_light.board import SHELLS, Board, fill, value_of
from tests.support.boards import bd81a76
from tests.support.rig import Rig

NODES = """
    supply: regulator { compatible = "regulator-fixed"; gpio = <&gpio 10 0>; MORE };
    light { compatible = "NODE"; pwms = <&pwm 0 1000000 0>; power-supply = <&supply>; };
"""


def bound_board(directory, shell="dash", node="pwm-backlight", more=""):
    """Returns a board whose node is bound to the module, and that node's platform device."""
    board = Board(directory, shell, more=NODES.replace("NODE", node).replace("MORE", more))
    device = fill(board.sys / "bus/platform/devices/light/backlight").parent
    (device / "of_node").symlink_to(board.tree / "light")
    (fill(board.sys / "bus/platform/drivers/ledbld-backlight") / "light").symlink_to(device)
    return board, device


def module_options(board):
    return (board.image / "etc/modprobe.d/ledbld-first-light.conf").read_text()


@pytest.mark.parametrize("shell", SHELLS)
@pytest.mark.parametrize("node", ["pwm-backlight", "ledbld,backlight"])
def test_the_supply_comes_on_after_the_pwm_is_held_low_and_before_the_chip(tmp_path, shell, node):
    board, device = bound_board(tmp_path, shell, node)
    fill(device, supply=0)
    board.install(bd81a76())
    assert "options ledbld_bl switch_supply=light\n" in module_options(board)
    assert board.run("wait").stdout == "main: lit at its default level\n"
    writes = (board.pwms["pwm"] / "enable", "1"), (device / "supply", "1")
    places = list(map(board.trace.index, (*writes, (board.line("EN") / "direction", "high"))))
    assert places == sorted(places)
    assert board.trace[places[1] + 1] == 0.01


@pytest.mark.parametrize(("supply", "restarted"), [(0, True), (1, False)])
def test_a_backlight_counts_as_on_only_if_its_supply_is(tmp_path, supply, restarted):
    board, device = bound_board(tmp_path)
    fill(device, supply=supply)
    fill(board.pwms["pwm"], period=1_000_000, duty_cycle=500_000, enable=1)
    fill(board.line("EN"), direction="out", value=1)
    board.install(bd81a76())
    assert (bool(board.run("wait").stdout), value_of(device / "supply")) == (restarted, "1")


def test_an_older_module_has_no_attribute_and_needs_none(tmp_path):
    board, device = bound_board(tmp_path)
    board.install(bd81a76())
    assert board.run("wait").stdout == "main: lit at its default level\n"
    assert not (device / "supply").exists()


@pytest.mark.parametrize(
    ("more", "pins"),
    [("regulator-always-on;", {}), ("", {"supply": "VCC"}), ("", {"supply": "tied-high"})],
)
def test_the_module_keeps_a_supply_on_that_ledbld_does_not_switch(tmp_path, more, pins):
    board, _ = bound_board(tmp_path, more=more)
    board.install(bd81a76(pins=pins))
    assert "switch_supply" not in module_options(board)


def test_the_daemon_finds_the_supply_by_the_nodes_pwm_channel(tmp_path):
    board, device = bound_board(tmp_path)

    def found(chip, channel):
        return find_node_supply(board.sys, PwmChannel(chip=chip, channel=channel, frequency_hz=1))

    assert found("pwmchip3", 0) is None
    fill(device, supply=0)
    assert [found("pwmchip3", 1), found("pwmchip0", 0), found("missing", 0)] == [None] * 3
    assert found("pwmchip3", 0) == NodeSupply("light")


@pytest.mark.parametrize("appears_late", [False, True])
@pytest.mark.parametrize(("pins", "while_off"), [({}, "0"), ({"supply": "tied-high"}, "1")])
def test_the_daemon_switches_the_supply_with_the_backlight(tmp_path, appears_late, pins, while_off):
    board, device = bound_board(tmp_path)
    fill(device, supply=0)
    rig = Rig(bd81a76(pins=pins), start=appears_late)
    open_line = rig.board.open_output
    rig.board.find_node_supply = lambda _: NodeSupply("light")
    rig.board.open_output = lambda role, pin: (
        SupplyOutput(board.sys, pin) if role == "supply" else open_line(role, pin)
    )
    if appears_late:
        rig.daemon.devices_changed()
    else:
        rig.restart()
    rig.advance(1000)
    assert (value_of(device / "supply"), rig.enabled) == ("1", True)
    rig.panel.set_power(False)
    rig.advance(1000)
    assert value_of(device / "supply") == while_off
    rig.daemon.close()
