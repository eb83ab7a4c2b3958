"""The boot script's start sequence, checked by replaying its writes on the simulated chips."""

from contextlib import suppress

import pytest

from ledbld.backend.ports import PwmState, RejectedWriteError
from ledbld.backend.sim.pwm.models import MODELS
from tests.first_light.board import SHELLS, Board, value_of
from tests.support.boards import BOARDS, PIN_BOARDS, bd81a76, merged
from tests.support.rig import Rig

# From the drivers' tables in Linux: a node's compatible strings, and those of its parent.
NODES = {
    "atmel": (["atmel,sama5d2-pwm"],),
    "atmel-sam9x60": (["microchip,sam9x60-pwm"],),
    "atmel-hlcdc": (["atmel,hlcdc-pwm"], ["atmel,sama5d2-hlcdc"]),
    "bcm2835": (["brcm,bcm2835-pwm"],),
    "imx27": (["fsl,imx8mm-pwm", "fsl,imx27-pwm"],),
    "imx-tpm": (["fsl,imx7ulp-pwm"],),
    "mediatek": (["mediatek,mt8183-pwm"],),
    "mtk-disp": (["mediatek,mt8183-disp-pwm"],),
    "meson": (["amlogic,meson-g12a-ao-pwm-ab"],),
    "mxs": (["fsl,imx28-pwm", "fsl,imx23-pwm"],),
    "omap-dmtimer": (["ti,omap-dmtimer-pwm"],),
    "pca9685": (["nxp,pca9685-pwm"],),
    "qcom-lpg": (["qcom,pm8350c-pwm"],),
    "rcar": (["renesas,pwm-r8a7795", "renesas,pwm-rcar"],),
    "rockchip": (["rockchip,rk3399-pwm", "rockchip,rk3288-pwm"],),
    "rockchip-rk2928": (["rockchip,rk2928-pwm"],),
    "rp1": (["raspberrypi,rp1-pwm"],),
    "samsung": (["samsung,exynos4210-pwm"],),
    "stm32": (["st,stm32-pwm"],),
    "stm32-32bit": (["st,stm32-pwm"],),
    "sun4i": (["allwinner,sun50i-a64-pwm", "allwinner,sun5i-a13-pwm"],),
    "sun4i-a10": (["allwinner,sun4i-a10-pwm"],),
    "tegra": (["nvidia,tegra124-pwm", "nvidia,tegra20-pwm"],),
    "tegra186": (["nvidia,tegra186-pwm"],),
    "tiecap": (["ti,am3352-ecap"],),
    "tiehrpwm": (["ti,am654-ehrpwm", "ti,am3352-ehrpwm"],),
}
pytestmark = pytest.mark.parametrize("shell", SHELLS)


def on_real_controllers(table):
    """Defaults each PWM to bcm2835, since the ideal counter has no device tree node."""
    changes = {name: {"controller": "bcm2835"} for name in ("pwm", "sync") if name in table}
    return merged(changes, table)


def replay(board, table, rig):
    """Runs the script and replays its writes on `rig`. Returns those that a PWM driver rejected."""
    pins, rejected = rig.panel.config.pins, []
    lines = {board.line(pins[role].line): port for role, port in rig.board.outputs.items()}
    pwms = {
        board.pwms["sync" if role == "sync" else "pwm"]: port
        for role, port in rig.board.pwms.items()
    }
    board.install(table)
    assert board.run("wait").stdout == "main: lit at its default level\n"
    for entry in board.trace:
        if isinstance(entry, float):
            rig.advance(1000 * entry)
            continue
        path, value = entry
        if path.name == "direction":
            lines[path.parent].write({"high": True, "low": False}[value])
        elif path.name == "out_voltage0_raw":
            rig.board.dac.write(int(value))
        elif pwm := pwms.get(path.parent):
            rejected.append((path.name, value))
            with suppress(RejectedWriteError):
                write_attribute(pwm, path.name, value)
                rejected.pop()
    for path, value in dict(board.pin_writes()).items():
        assert value_of(path) == value
    return rejected


def write_attribute(pwm, name, value):
    if name == "polarity":
        pwm.write_inversed({"normal": False, "inversed": True}[value])
    elif name == "enable":
        pwm.write_enabled({"0": False, "1": True}[value])
    else:
        {"period": pwm.write_period, "duty_cycle": pwm.write_duty}[name](int(value))


@pytest.mark.grid(one_in=2)
@pytest.mark.parametrize("name", PIN_BOARDS)
def test_the_writes_are_legal_and_the_daemon_takes_over_with_no_edge(tmp_path, shell, name):
    percent = {"dash": 0.1, "busybox": 60, "klibc": 100}[shell]
    table = merged(PIN_BOARDS[name], {"brightness": {"default_percent": percent}})
    rig = Rig(table := on_real_controllers(table), start=False)
    board = Board(tmp_path, shell, *NODES[table.get("pwm", {}).get("controller", "bcm2835")])
    # The script ignores failures of these two writes, which a channel with no period may reject.
    assert set(replay(board, table, rig)) <= {("enable", "0"), ("duty_cycle", "0")}
    rig.advance(20_000)
    level = round(10 * percent)
    assert rig.chip.violations == {}
    assert rig.current_ma == rig.approx_healthy_current_ma(level)

    rig.log.clear()
    rig.daemon.start()
    rig.advance(5000)
    assert rig.log == []
    rig.assert_on_at(level)


def test_the_sequence_starts_from_any_pwm_state_that_a_bootloader_left(tmp_path, shell):
    rig = Rig(table := on_real_controllers(bd81a76()), start=False)
    rig.pwm.preset(PwmState(5_000_000, 4_000_000, enabled=True, inversed=True))
    replay(Board(tmp_path, shell), table, rig)
    rig.advance(1000)
    assert rig.chip.violations == {}
    assert rig.current_ma == rig.approx_healthy_current_ma(600)


def test_a_supply_that_is_on_already_is_not_switched_off(tmp_path, shell):
    rig = Rig(table := on_real_controllers(BOARDS["BD81A76EFV-M"]), start=False)
    rig.board.outputs["supply"].write(True)
    replay(Board(tmp_path, shell), table, rig)
    assert rig.edges("supply", False) == []


def test_a_delay_has_its_configured_length(tmp_path, shell):
    table = bd81a76(pins={"supply": "VCC"}, timing={"supply_on_ms": 300})
    rig = Rig(table := on_real_controllers(table), start=False)
    replay(Board(tmp_path, shell), table, rig)
    assert 300 <= rig.edges("en", True)[0] - rig.edges("supply", True)[0] <= 320


def test_an_unknown_driver_gets_an_inverted_duty_instead_of_a_polarity(tmp_path, shell):
    board = Board(tmp_path, shell, ["vendor,pwm"])
    board.install(bd81a76(pwm={"inverted": True}))
    board.run("wait")
    pwm = board.pwms["pwm"]
    assert (pwm / "polarity", "inversed") not in board.trace
    assert int(value_of(pwm / "duty_cycle")) / 1e6 == pytest.approx(1 - 0.28, abs=0.01)


@pytest.mark.parametrize("name", ["rcar", "bcm2835"])
def test_an_unknown_driver_starts_whether_or_not_it_accepts_duty_0(tmp_path, shell, name):
    rig = Rig(bd81a76(), start=False)
    rig.pwm.hardware = MODELS[name](rig.clock)
    replay(Board(tmp_path, shell, ["vendor,pwm"]), bd81a76(), rig)
    rig.advance(1000)
    assert rig.chip.violations == {}
    assert rig.current_ma > 0
