"""The installed service on the SoCs' own PWM drivers, judged by their registers."""

import os
import random
import re
from contextlib import suppress

import pytest

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.pwm.driver import RejectedError
from ledbld.backend.sim.pwm.models import MODELS
from tests.kernel.controllers import all_controllers
from tests.kernel.hardware import run, settle
from tests.kernel.service import ADDRESS
from tests.kernel.tracepoints import TRACING
from tests.support.busctl import PANEL
from tests.support.client import Client
from tests.support.clock import VirtualClock
from tests.support.controllers import share_of_widest, widest_range
from tests.support.datasheets import DIMMING_PINS

GU, BD81 = DIMMING_PINS["BD6581GU-pwmdrv"], DIMMING_PINS["BD81A76EFV-M"]
MUV = DIMMING_PINS["BD6583MUV-A-pwmdrv"]
LEVELS = [*range(1, 9), 20, 40, *range(80, 990, 130), *range(995, 1001)]
JUMPS = (1, 1000, 2, 999, 60, 990, 300, 20, 600)
LINUX = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
# The second form is that of a driver which takes waveforms, in later kernels.
APPLIED = re.compile(
    r"([\d.]+): (?:pwm_apply: \S+ period=(\d+) duty_cycle=(\d+) polarity=0 enabled=1|"
    r"pwm_round_waveform_tohw: \S+ (\d+)/(\d+) ).*?(?:err=(\S+))?$",
    re.M,
)
# A daemon takes 16 panels at most.
HALVES = pytest.mark.parametrize("half", [0, 1])


def model_of(name, controller, clock):
    model = MODELS[name](clock, controller.clock_hz)
    model.linux = LINUX
    return model


def half_of(controllers, half):
    return dict(list(controllers.items())[half::2])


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


def replayed(text, name, controller, before):
    """Yields every cycle of the pin after the state `before`. RAM shows none between two writes."""
    clock, last_s = VirtualClock(), 0
    model = model_of(name, controller, clock)
    model.preset(before)
    for time_s, period, duty, waveform_duty, waveform_period, error in APPLIED.findall(text):
        state = PwmState(int(period or waveform_period), int(duty or waveform_duty), enabled=True)
        assert error in ("", "0"), f"{name} refused {state}"
        clock.sleep(round(1e9 * (float(time_s) - last_s)))
        before, last_s = model.state, float(time_s)
        odd = model.apply(state)
        model.block(before)
        yield from (*odd, model.cycle(model.registers))


def assert_legal_throughout(service, trace, controllers, pin, set_level, levels):
    """Returns each controller's range."""
    ranges = {}
    if LINUX >= (7,):
        (TRACING / "events/pwm/pwm_round_waveform_tohw/enable").write_text("1")
    for name, controller in controllers.items():
        set_level(name, 600)
        times = (controller.chip / "pwm0" / each for each in ("period", "duty_cycle"))
        before = PwmState(*(int(path.read_text()) for path in times), enabled=True)
        trace.clear()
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
        cycles = list(replayed(trace.text(), name, controller, before))
        assert len(cycles) >= len(JUMPS) - 2, name
        assert {pin.broken_rule(*cycle) for cycle in cycles} == {None}, name
    assert "io-error" not in service.log()
    print({name: round(reach) for name, reach in ranges.items()})
    return ranges


def assert_little_range_is_lost(ranges, controllers, pin, clock_is_stated):
    # A form that adds a tick to each pulse cannot reach the range of Linux 6.12's.
    if LINUX >= (6, 12):
        for name, reach in ranges.items():
            widest = widest_range(name, controllers[name].clock_hz, pin.pulse_ns)
            assert reach >= share_of_widest(name, pin, clock_is_stated) * widest, name


@HALVES
@pytest.mark.parametrize("pin", [BD81, GU, MUV], ids=lambda pin: pin.chip)
def test_a_file_that_names_no_controller_is_legal_on_each(controllers, service, trace, pin, half):
    controllers = half_of(controllers, half)
    set_level = light_all(service, controllers, pin)
    ranges = assert_legal_throughout(service, trace, controllers, pin, set_level, LEVELS)
    assert_little_range_is_lost(ranges, controllers, pin, clock_is_stated=False)


@HALVES
@pytest.mark.parametrize("pin", [GU, BD81], ids=lambda pin: pin.chip)
def test_with_its_clock_each_comes_near_its_widest_range(controllers, service, trace, pin, half):
    def stated(name, controller):
        return f'clock_hz = {controller.clock_hz}\ncontroller = "{name}"'

    controllers = half_of(controllers, half)
    set_level = light_all(service, controllers, pin, stated)
    ranges = assert_legal_throughout(service, trace, controllers, pin, set_level, LEVELS)
    assert_little_range_is_lost(ranges, controllers, pin, clock_is_stated=True)


def test_each_model_gives_the_registers_and_the_refusals_of_its_driver(controllers):
    dice, refusing, mismatches = random.Random(0), set(), {}
    for name, controller in controllers.items():
        (controller.chip / "export").write_text("0")
        channel = controller.chip / "pwm0"
        model = model_of(name, controller, VirtualClock())
        first = {"period": 8 * 10**6, "duty_cycle": 10**6, "polarity": "normal", "enable": 1}
        for attribute, value in first.items():
            (channel / attribute).write_text(str(value))
        model.apply(PwmState(8 * 10**6, 10**6, enabled=True))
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
                with suppress(RejectedError):
                    model.apply(state)
                    mismatches.setdefault(name, (state, "only the driver refuses"))
                continue
            try:
                model.apply(state)
            except RejectedError:
                mismatches.setdefault(name, (state, "only the model refuses"))
                break
            real, modelled = controller.times_ns(), model.cycle(model.registers)
            # With no pulse, a driver may leave the period's register as it was.
            if real != modelled and (real[1] or modelled[1]):
                mismatches.setdefault(name, (state, *map(float, (*real, *modelled))))
    assert not mismatches, "\n".join(map(str, mismatches.items()))
    assert refusing >= {"imx-tpm", "pca9685", "rcar"}


def test_an_imx_tpm_that_a_bootloader_left_running_is_taken_over(controllers, service):
    tpm = controllers["imx-tpm"]
    # Counting with no prescaler, at 5 kHz and half duty. 100 Hz needs another prescaler.
    tpm.bind({0x10: 0x08, 0x18: 4799, 0x20: 0x28, 0x24: 2400})
    light_all(service, {"imx-tpm": tpm}, GU)
    period_ns, high_ns = tpm.times_ns()
    assert (round(period_ns / 10**6), round(100 * high_ns / period_ns)) == (10, 28)


@pytest.mark.parametrize("name", ["imx-tpm", "pca9685", "stm32-32bit", "tiehrpwm"])
def test_two_panels_share_one_period_and_reach_another(controllers, service, name):
    controller = controllers[name]
    config = panel("main", controller, 0, BD81) + panel("rear", controller, 1, GU, "channel = 1")
    for frequency_hz in (1000, 200):
        service.start(
            config.replace("min_frequency_hz = 100", f"min_frequency_hz = {frequency_hz}")
        )
        for each in (service.bus, service.bus.panel("rear")):
            each.wait(State="on")
        for each in (service.bus, service.bus.panel("rear")):
            for level in JUMPS:
                each.call("SetBrightness", "uu", level, 0)
            assert each["FaultCount"] == 0
        assert controller.times_ns()[0] == pytest.approx(1e9 / frequency_hz, rel=0.02)
        service.systemctl("stop")


def test_an_inverted_stm32_keeps_one_polarity(controllers, service):
    stm32 = controllers["stm32-32bit"]
    set_level = light_all(service, {"stm32": stm32}, GU, lambda *_: "inverted = true")
    polarities = set()
    for level in range(400, 430):
        set_level("stm32", level)
        polarities.add(stm32.register(0x20) & 2)
    assert len(polarities) == 1


def test_probe_names_each_controller(controllers):
    listing = run("ledbld", "probe")
    for name, controller in controllers.items():
        named = re.search(rf'chip = "{controller.name}" .*\n.*controller = "(.*)"', listing)
        assert named[1] == name.removesuffix("-32bit")
