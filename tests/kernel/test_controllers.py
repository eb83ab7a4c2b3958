"""The installed service on the SoCs' own PWM drivers, judged by their registers."""

import random
import re

import pytest

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.pwm.driver import RefusedError
from ledbld.backend.sim.pwm.models import MODELS
from tests.kernel.controllers import all_controllers
from tests.kernel.hardware import run, settle
from tests.kernel.service import ADDRESS
from tests.support.busctl import PANEL
from tests.support.client import Client
from tests.support.clock import VirtualClock
from tests.support.controllers import widest_range
from tests.support.datasheets import DIMMING_PINS

GU, BD81 = DIMMING_PINS["BD6581GU-pwmdrv"], DIMMING_PINS["BD81A76EFV-M"]
LEVELS = [*range(1, 31), *range(32, 975, 27), *range(975, 1001)]
JUMPS = (1, 1000, 2, 999, 60, 990, 300, 20, 600)
APPLIED = re.compile(
    r"([\d.]+): pwm_apply: (pwmchip\d+)\.0: period=(\d+) duty_cycle=(\d+) polarity=(\d) "
    r"enabled=(\d) err=(\S+)"
)


@pytest.fixture
def controllers(trace):
    every = all_controllers()
    for controller in every.values():
        controller.bind()
    settle()
    yield every
    for controller in every.values():
        controller.unbind()


def panel(name, controller, line, pin, more=""):
    dimming = f'dimming = "{pin.dimming}"' if pin.dimming else ""
    return f"""
        [panel.{name}]
        chip = "{pin.chip}"
        {dimming}
        pins.{"rstb" if pin.dimming else "en"} = {{ chip = "resets", line = {line} }}
        [panel.{name}.pwm]
        chip = "{controller.name}"
        frequency_hz = {pin.usual_hz}
        min_frequency_hz = 100
        {more}
    """


def light_all(service, controllers, pin, more=lambda name, controller: ""):
    """Returns what sets a level, for each panel."""
    panels = (
        panel(name, controller, line, pin, more(name, controller))
        for line, (name, controller) in enumerate(controllers.items())
    )
    service.start("".join(panels))
    for name in controllers:
        service.bus.panel(name.replace("-", "_")).wait(State="on", FaultCount=0)
    client = Client(ADDRESS)

    def set_level(name, level):
        client.path = service.bus.panel(name.replace("-", "_")).path
        client.call(PANEL, "SetBrightness", "uu", level, 0)

    return set_level


def replayed(text, name, controller):
    """Every cycle of the pin from its first pulse on. RAM shows none between two writes."""
    clock, lit, last_s = VirtualClock(), False, 0
    model = MODELS[name](clock, controller.clock_hz)
    for time_s, chip, period, duty, inversed, enabled, error in APPLIED.findall(text):
        if chip != controller.chip.name:
            continue
        assert error == "0", f"{name} refused {duty} of {period}"
        clock.sleep(round(1e9 * (float(time_s) - last_s)))
        before, last_s = model.state, float(time_s)
        odd = model.apply(PwmState(int(period), int(duty), enabled == "1", inversed == "1"))
        model.block(before)
        if lit := lit or (enabled == "1" and duty != "0"):
            yield from (*odd, model.cycle(model.registers))


def assert_legal_throughout(service, trace, controllers, pin, set_level, levels):
    """Returns each controller's range."""
    ranges = {}
    for name, controller in controllers.items():
        lights = []
        for level in levels:
            set_level(name, level)
            period_ns, high_ns = controller.times_ns()
            assert not pin.broken_rule(period_ns, high_ns), f"{name} at level {level}"
            lights.append(high_ns / period_ns)
        assert lights[0] > 0, name
        assert lights == sorted(lights), name
        ranges[name] = lights[-1] / lights[0]
        for level in JUMPS:
            set_level(name, level)
    text = trace.text()
    for name, controller in controllers.items():
        cycles = list(replayed(text, name, controller))
        assert len(cycles) >= len(JUMPS) - 2
        assert {pin.broken_rule(*cycle) for cycle in cycles} == {None}, name
    assert "io-error" not in service.log()
    print({name: round(reach) for name, reach in ranges.items()})
    return ranges


@pytest.mark.parametrize("pin", DIMMING_PINS.values(), ids=DIMMING_PINS)
def test_a_file_that_names_no_controller_is_legal_on_each(controllers, service, trace, pin):
    set_level = light_all(service, controllers, pin)
    ranges = assert_legal_throughout(service, trace, controllers, pin, set_level, LEVELS)
    for name, reach in ranges.items():
        assert reach >= widest_range(name, controllers[name].clock_hz, pin.pulse_ns) / 2, name
    if pin is GU:
        precise = ("bcm2835", "imx27", "rockchip", "stm32-32bit", "tiehrpwm", "tiecap")
        assert min(ranges[name] for name in precise) >= 190


@pytest.mark.parametrize("pin", [GU, BD81], ids=lambda pin: pin.chip)
def test_with_its_clock_each_comes_near_its_widest_range(controllers, service, trace, pin):
    def stated(name, controller):
        return f'clock_hz = {controller.clock_hz}\ncontroller = "{name}"'

    set_level = light_all(service, controllers, pin, stated)
    ranges = assert_legal_throughout(
        service, trace, controllers, pin, set_level, [*LEVELS[::3], 1000]
    )
    for name, reach in ranges.items():
        assert reach >= 0.95 * widest_range(name, controllers[name].clock_hz, pin.pulse_ns), name


def test_each_model_gives_the_registers_and_the_refusals_of_its_driver(controllers):
    dice, refusing = random.Random(0), set()
    for name, controller in controllers.items():
        (controller.chip / "export").write_text("0")
        channel = controller.chip / "pwm0"
        model = MODELS[name](VirtualClock(), controller.clock_hz)
        for attribute, value in ("period", 10**6), ("polarity", "normal"), ("enable", 1):
            (channel / attribute).write_text(str(value))
        model.apply(PwmState(10**6, 0, enabled=True))
        for _ in range(150):
            period_ns, duty_ns, *_ = model.state
            if dice.random() < 0.5:
                edge_ns = min(round(10 ** dice.uniform(1, 6)), period_ns)
                value = dice.choice((0, period_ns, edge_ns, edge_ns, edge_ns, period_ns - edge_ns))
                attribute, state = "duty_cycle", model.state._replace(duty_ns=value)
            else:
                value = max(round(10 ** dice.uniform(4.5, 7.8)), duty_ns)
                attribute, state = "period", model.state._replace(period_ns=value)
            try:
                with (channel / attribute).open("wb", buffering=0) as file:
                    file.write(b"%d" % value)
            except OSError:
                refusing.add(name)
                with pytest.raises(RefusedError):
                    model.apply(state)
                continue
            model.apply(state)
            assert controller.times_ns() == model.cycle(model.registers), (name, state)
    assert refusing >= {"imx-tpm", "mediatek", "pca9685"}


def test_an_imx_tpm_that_a_bootloader_left_running_is_taken_over(controllers, service):
    tpm = controllers["imx-tpm"]
    # Counting with no prescaler, at 5 kHz and half duty. 100 Hz needs another prescaler.
    tpm.bind({0x10: 0x08, 0x18: 4799, 0x20: 0x28, 0x24: 2400})
    light_all(service, {"imx-tpm": tpm}, GU)
    period_ns, high_ns = tpm.times_ns()
    assert (round(period_ns / 10**6), round(100 * high_ns / period_ns)) == (10, 28)


@pytest.mark.parametrize("name", ["imx-tpm", "pca9685", "stm32-32bit", "tiehrpwm"])
def test_two_panels_share_one_period(controllers, service, name):
    controller = controllers[name]
    service.start(
        panel("main", controller, 0, BD81) + panel("rear", controller, 1, GU, "channel = 1")
    )
    for each in (service.bus, service.bus.panel("rear")):
        each.wait(State="on")
    for each in (service.bus, service.bus.panel("rear")):
        for level in JUMPS:
            each.call("SetBrightness", "uu", level, 0)
        assert each["FaultCount"] == 0


def test_probe_names_each_controller(controllers):
    listing = run("ledbld", "probe")
    for name, controller in controllers.items():
        named = re.search(rf'chip = "{controller.name}" .*\n.*controller = "(.*)"', listing)
        assert named[1] == name.removesuffix("-32bit")
