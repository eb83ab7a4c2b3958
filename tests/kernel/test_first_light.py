"""The first light's script on boards that the ARM machine does not have.

A line of gpio-sim falls to its pull when it is released, so a hand-over that let go would show.
"""

import subprocess
from pathlib import Path

import pytest

from ledbld.backend.linux.pwm import bound_driver
from ledbld.backend.linux.sysfs import tree_path
from ledbld.devicetree.lookup import find_pwm, pwm_driver, pwm_name
from ledbld.devicetree.nodes import read_tree
from ledbld.pwm.catalog import recognise
from tests.kernel.controllers import all_controllers
from tests.kernel.hardware import CONFIGFS, run, settle
from tests.kernel.service import CONFIG, FIRST_LIGHT, LIT, board, board_with_every_line
from tests.support.datasheets import DIMMING_PINS
from tests.support.waiting import wait_until

STEPS = Path("/etc/ledbld/first-light/main.steps")
DTB = Path("board.dtb")
UPDATE = "ledbld-first-light-update"
LATCHING = board("BD6581GU", 'rstb = "BL_RESET", failsel = "tied-high"', more='dimming = "pwmpow"')


@pytest.fixture
def prepare(service):
    def write_steps(config):
        CONFIG.write_text(config)
        run("ledbld", "first-light")

    yield write_steps
    CONFIG.unlink()
    run("ledbld", "first-light")
    assert not STEPS.exists()


@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
def test_the_start_order_is_kept_and_the_daemon_takes_over_with_no_write(
    prepare, service, trace, gpio, pin
):
    prepare(board_with_every_line(pin, "timing.supply_on_ms = 300"))
    assert trace.events() == []
    run(FIRST_LIGHT, "wait")
    assert trace.order() == ["BL_SUPPLY+", "BL_OTHER+", "BL_RESET+", "PWM+"]
    supply, first_control_pin = trace.edges()[:2]
    assert first_control_pin.time_ms - supply.time_ms >= 300

    trace.clear()
    service.systemctl("start")
    service.bus.wait(State="on", ActualBrightness=600, FaultCount=0)
    assert trace.events() == []
    service.systemctl("stop")
    assert gpio.holders() == {}


def test_a_bootloaders_light_is_left_as_it_is(prepare, service, trace, gpio, pwm):
    prepare(board())
    gpio.pull("BL_RESET", True)
    pwm.leave(period=1_000_000, duty_cycle=100_000, enable=1)
    trace.clear()
    run(FIRST_LIGHT, "wait")
    assert trace.events() == []
    service.light()
    assert trace.order(LIT) == []


def test_a_pwm_left_running_behind_a_low_reset_pin_gives_no_flash(prepare, trace, pwm):
    prepare(board())
    pwm.leave(period=5_000_000, duty_cycle=5_000_000, enable=1)
    trace.clear()
    run(FIRST_LIGHT, "wait")
    assert trace.order(["PWM"]) == ["PWM-", "BL_RESET+", "PWM+"]


def test_a_chip_that_a_late_first_pulse_may_have_latched_is_left_in_reset(prepare, service, trace):
    prepare(LATCHING)
    late = STEPS.read_text().replace("start_stopwatch", "start_stopwatch && sleep 0.011")
    STEPS.write_text(late)
    run(FIRST_LIGHT, "wait")
    resets = [edge for edge in trace.order() if "RESET" in edge]
    assert resets == ["BL_RESET+", "BL_RESET-"] * 3
    service.light(LATCHING)


def test_a_dac_gets_its_code_and_a_line_may_be_active_low(prepare, service, trace, gpio):
    analog = '{ device = "dac@0", step_mv = 0.61, series_kohm = 24, ground_kohm = 470 }'
    pins = 'rstb = "BL_RESET", supply = { line = "BL_SUPPLY", active_low = true }'
    gpio.pull("BL_SUPPLY", True)
    prepare(config := board("BD6583MUV-A", pins, more=f'dimming = "pwmdrv"\nanalog = {analog}'))
    assert run(FIRST_LIGHT, "wait") == "main: lit at its default level"
    assert trace.order(["BL_SUPPLY"]) == ["BL_SUPPLY-", "BL_RESET+", "PWM+"]
    trace.clear()
    service.light(config)
    assert trace.order(LIT) == []


def test_steps_that_cannot_be_renewed_stay_and_are_called_stale(prepare):
    def refusal(command):
        words = ["unshare", "--mount", "sh", "-ec", command]
        result = subprocess.run(words, capture_output=True, text=True, check=False)
        assert STEPS.read_text() == before
        return result.returncode, result.stderr

    prepare(board())
    before = STEPS.read_text()
    on_a_read_only_root = "mount --bind -o ro /etc /etc; ledbld first-light"
    assert refusal(on_a_read_only_root) == (0, "")
    CONFIG.write_text(board(more="brightness.default_percent = 10"))
    status, message = refusal(on_a_read_only_root)
    assert (status, "is stale" in message, "Read-only" in message) == (1, True, True)
    CONFIG.write_text(board(pins='en = "BL_REST"'))
    status, message = refusal("ledbld first-light")
    assert (status, "main keeps a stale first light: there is no GPIO" in message) == (1, True)
    CONFIG.write_text("x =")
    assert refusal("ledbld first-light")[0] == 78


def test_the_tree_names_each_controller_as_the_kernel_does(trace):
    tree, controllers = read_tree(DTB), all_controllers().values()
    for controller in controllers:
        controller.bind()
    settle()
    try:
        chips = [chip for chip in Path("/sys/class/pwm").iterdir() if tree_path(chip / "device")]
        assert len(chips) >= 18
        for chip in chips:
            node = find_pwm(tree, tree_path(chip / "device"))
            assert pwm_name(node) in (str(node), (chip / "device").resolve().name)
            assert recognise(pwm_driver(node)) == recognise(bound_driver(chip)), node
    finally:
        for controller in controllers:
            controller.unbind()


def test_steps_from_the_dtb_are_those_of_the_board_and_light_a_bank_of_several(service):
    config = """
        [panel.main]
        chip = "BD6583MUV-A"
        dimming = "pwmdrv"
        pwm = { chip = "3000f000.pwm", channel = 1, frequency_hz = 1000 }
        pins = { rstb = { chip = "resets", line = 3 } }
        analog = { device = "/spi/dac@0", step_mv = 0.61, series_kohm = 24, ground_kohm = 470 }
    """
    CONFIG.write_text(config)
    run("ledbld", "first-light", "--device-tree", DTB)
    assert run(FIRST_LIGHT, "wait") == "main: lit at its default level"
    (line,) = Path("/sys/devices/platform/gpio-sim").glob("gpiochip*/gpio/gpio*/value")
    assert tree_path(line.parents[2]) == "/gpio-sim/resets"
    assert (line.parents[2] / "sim_gpio3/value").read_text() == "1\n"
    assert subprocess.run([FIRST_LIGHT, "is-stale"], check=False).returncode == 1
    assert run("ledbld", "first-light") == ""
    service.light(config)


def test_a_label_that_the_character_device_cuts(prepare, gpio):
    def relabel(label):
        gpio.unplug()
        (CONFIGFS / "gpio-sim/board/bank/label").write_text(label)
        (CONFIGFS / "gpio-sim/board/live").write_text("1")

    relabel("a label of far more than thirty-one characters")
    try:
        prepare(board())
        assert run(FIRST_LIGHT, "wait") == "main: lit at its default level"
    finally:
        relabel("board-gpio")


@pytest.mark.parametrize(
    ("hidden", "option"), [("/sys/class/gpio", "GPIO_SYSFS_LEGACY"), ("/sys/class", "GPIO_SYSFS")]
)
def test_the_status_names_the_option_that_the_kernel_lacks(prepare, service, hidden, option):
    prepare(board())
    drop_in = Path(f"/run/systemd/system/{UPDATE}.service.d/kernel.conf")
    drop_in.parent.mkdir(exist_ok=True)
    drop_in.write_text(f"[Service]\nTemporaryFileSystem={hidden}\nBindPaths=/sys/class/pwm\n")
    try:
        run("systemctl", "daemon-reload")
        run("systemctl", "start", "--wait", UPDATE, check=False)
        told = f"no rescue after a failed start: the kernel needs CONFIG_{option}\n"
        wait_until(lambda: told in service.systemctl("status", check=False) + "\n", service.log)
    finally:
        drop_in.unlink()
        run("systemctl", "reset-failed", UPDATE)
        run("systemctl", "daemon-reload")
