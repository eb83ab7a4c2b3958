"""`ledbld first-light` for an image: from a .dtb file, and later in the image's chroot."""

import os
import re

import pytest

from ledbld.backend.linux.pwm_backlight import rebuild_advice
from ledbld.cli import first_light as module
from ledbld.cli.common import CommandError
from ledbld.config.errors import ConfigError
from tests.first_light.board import Board, fill
from tests.support.boards import BOARDS, bd81a76, merged
from tests.support.process import command

EXTRA_NODES = """
    backlight { compatible = "pwm-backlight"; pwms = <&pwm 0 1000000 0>; };
    soc { spare { compatible = "pwm-backlight"; status = "disabled"; pwms = <&pwm 0 9000 0>; }; };
    keys { compatible = "pwm-backlight"; pwms = <&pwm 1 9000 0>; };
    off { status = "disabled"; pwm { #pwm-cells = <3>; }; };
    twin { compatible = "vendor,gpio"; gpio-controller; ngpios = <2>; gpio-line-names = "VIN"; };
    few { compatible = "vendor,gpio"; gpio-controller; ngpios = <10>; gpio-ranges = <1 6 102 10>; };
    banks { a { gpio-controller; gpio-line-names = "ON_A"; }; b { gpio-controller; }; };
"""
SUPPLIED_NODE = """
    pinctrl { compatible = "vendor,pinctrl"; pins: backlight-pins { }; };
    expander: expander { compatible = "vendor,expander"; gpio-controller; #gpio-cells = <2>; };
    vin_pwm: vin-pwm { compatible = "vendor,pwm"; #pwm-cells = <2>; };
    vin: vin { compatible = "pwm-regulator"; pwms = <&vin_pwm 0 1000>; };
    supply: supply { compatible = "regulator-fixed"; gpio = <&expander 0 0>; vin-supply = <&vin>; };
    unused { compatible = "regulator-gpio"; };
    backlight { STATE; pwms = <&pwm 0 1000000 0>; power-supply = <&supply>; pinctrl-0 = <&pins>; };
"""
OPTIONS = "etc/modprobe.d/ledbld-first-light.conf"


@pytest.fixture
def board(tmp_path):
    return Board(tmp_path, more=EXTRA_NODES)


def run_for_image(board):
    return command("ledbld", "first-light", "--device-tree", board.dtb, "--root", board.image)


def contents(board):
    return {path: path.read_bytes() for path in board.image.rglob("*") if path.is_file()}


def test_steps_file_and_module_options_are_written_under_the_root(board):
    board.write_config(BOARDS["BD6583MUV-A-hybrid"])
    result = run_for_image(board)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout == f"main: wrote {board.steps}/main.steps\n"
    assert (board.image / OPTIONS).read_text().endswith("first_light=backlight,soc:spare\n")
    steps = (board.steps / "main.steps").read_text()
    assert str(board.image) not in steps
    for driver in (
        "of:NTCbrcm,bcm2835-pwm",
        "of:NTCvendor,gate",
        "of:NTCvendor,i2c",
        "i2c:mcp4725",
    ):
        assert f"# driver: {driver}\n" in steps
    assert run_for_image(board).stdout == ""


@pytest.mark.parametrize(
    "state",
    [
        'compatible = "pwm-backlight"',
        'compatible = "ledbld,backlight"',
        'compatible = "pwm-backlight"; status = "disabled"',
    ],
    ids=["no overlay", "overlay with the module", "overlay without the module"],
)
def test_the_steps_file_names_the_drivers_of_the_backlight_nodes_suppliers(tmp_path, state):
    board = Board(tmp_path, more=SUPPLIED_NODE.replace("STATE", state))
    board.install(bd81a76())
    drivers = re.findall(r"# driver: of:NTC(.*)", (board.steps / "main.steps").read_text())
    supplies = {"regulator-fixed", "vendor,expander", "pwm-regulator", "vendor,pwm"}
    assert {"vendor,pinctrl", *supplies} <= set(drivers)
    assert "regulator-gpio" not in drivers


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pwm": {"chip": "pwmchip0"}}, "no PWM chip 'pwmchip0'; it has /clock, /timer/pwm"),
        ({"pwm": {"chip": "/off/pwm"}}, "the PWM chip /off/pwm is disabled"),
        (
            {"pins": {"rstb": "RTSB"}},
            "(did you mean RSTB?); its gpio-line-names has ON_A, EN, RSTB",
        ),
        ({"pins": {"rstb": "VIN"}}, "could be line 10 of /gpio@1000 or line 0 of /twin"),
        (
            {"pins": {"rstb": {"chip": "soc", "line": 1}}},
            "no GPIO chip 'soc'; it has a, b, few, gpio@1000",
        ),
        ({"pins": {"rstb": {"chip": "twin", "line": 2}}}, "which has 2 lines"),
        ({"pins": {"rstb": {"chip": "few", "line": 16}}}, "which has 16 lines"),
        ({"analog": {"device": "dac@60"}}, "no DAC 'dac@60'"),
        ({"pins": {"rstb": "ON_A"}}, "the tree does not give their labels"),
        ({"pins": {"fault": "FAIL"}}, "pins.fault is not found"),
        ({"analog": {"device": "spi0.0"}}, "no DAC 'spi0.0'; it has /i2c@2000/dac@60"),
    ],
    ids=range(11),
)
def test_a_name_missing_from_the_device_tree_fails_with_alternatives(board, change, message):
    with pytest.raises(CommandError) as raised:
        board.install(merged(BOARDS["BD6583MUV-A-hybrid"], change))
    assert message in str(raised.value)
    assert (board.image / OPTIONS).exists() == ("fault" in change.get("pins", {}))


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--root {image}", 2, "add --device-tree"),
        ("--root {image} --device-tree {image}/none.dtb", 1, "cannot read the device tree"),
        ("--root {image}/none --device-tree {dtb}", 78, "none/etc/ledbld/ledbld.toml: cannot be"),
    ],
)
def test_a_wrong_command_line_changes_nothing(board, words, status, message):
    board.install(bd81a76())
    before = contents(board)
    result = command("ledbld", "first-light", *words.format(**vars(board)).split())
    assert result.returncode == status
    assert message in result.stderr
    assert contents(board) == before


def test_a_link_in_the_image_is_followed_inside_the_image(board):
    board.write_config(bd81a76())
    board.config.rename(fill(board.image / "data") / "panel.toml")
    board.config.symlink_to("/data/panel.toml")
    (board.image / "etc/modprobe.d").symlink_to("../../../../data")
    assert run_for_image(board).returncode == 0
    assert (board.image / "data/ledbld-first-light.conf").exists()


def test_a_symlink_loop_is_an_error(board):
    board.config.symlink_to("ledbld.toml")
    with pytest.raises(ConfigError, match="cannot be read"):
        module.first_light(None, board.dtb, board.image)


@pytest.fixture
def run_in_chroot(board, monkeypatch, capsys):
    """Runs `ledbld first-light` on the image's files, on a host without the board's devices."""
    monkeypatch.setattr(module, "HAS_BOOTED", board.root / "run/booted")
    monkeypatch.setattr(module, "TREE", board.root / "none")

    def run():
        capsys.readouterr()
        module.first_light(None, None, board.image)
        return "".join(capsys.readouterr())

    return run


def test_a_later_run_in_the_chroot_keeps_the_files_and_prints_nothing(board, run_in_chroot):
    board.install(bd81a76())
    before = contents(board)
    assert run_in_chroot() == ""
    assert contents(board) == before

    board.write_config(bd81a76(brightness={"default_percent": 10}))
    with pytest.raises(CommandError, match=r"(?s)keeps a stale first light.*give --device-tree"):
        run_in_chroot()
    assert (board.steps / "main.steps").read_bytes() == before[board.steps / "main.steps"]


def test_on_the_board_a_missing_device_is_reported_despite_valid_checksums(board, run_in_chroot):
    board.install(bd81a76())
    module.HAS_BOOTED.touch()
    with pytest.raises(CommandError, match="no PWM chip is called 'timer:pwm'"):
        run_in_chroot()
    assert not (board.steps / "checksums").exists()


def test_an_image_with_no_steps_file_leaves_its_node_to_the_kernel_driver(board, run_in_chroot):
    board.write_config(bd81a76())
    with pytest.raises(CommandError, match=r"(?s)has no first light.*give --device-tree"):
        run_in_chroot()
    assert not (board.image / OPTIONS).exists()


def test_a_link_into_an_unmounted_partition_keeps_the_steps_file(board, run_in_chroot):
    board.install(bd81a76())
    board.config.unlink()
    before = contents(board)
    board.config.symlink_to("/data/ledbld.toml")
    with pytest.raises(ConfigError, match="cannot be read"):
        run_in_chroot()
    assert contents(board) == before
    board.config.unlink()
    run_in_chroot()
    assert contents(board) == {}


@pytest.mark.parametrize(
    ("tools", "advice"),
    [
        (["update-initramfs", "dracut"], "run `update-initramfs -u -k all`"),
        (["dracut"], "run `dracut --force --regenerate-all`"),
        ([], "build the initramfs again, if there is one"),
    ],
)
def test_rebuild_advice_names_the_installed_initramfs_tool(monkeypatch, tools, advice):
    monkeypatch.setattr(os.path, "exists", lambda path: path in [f"/usr/sbin/{x}" for x in tools])
    monkeypatch.setattr(os, "access", lambda *_: True)
    assert rebuild_advice() == advice
