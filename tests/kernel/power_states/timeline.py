"""Reads a machine's console, and works out what each backlight of power-states.dts has done."""

import os
import re
from pathlib import Path
from typing import NamedTuple

GPIO_BASE = 512
GPIO = re.compile(r"gpio_value: (\d+) set (\d)")
PWM = re.compile(r"pwm_apply: \S+ period=(\d+) duty_cycle=(\d+) polarity=(\d) enabled=(\d) err=0")
TIME = re.compile(r"\[ *([\d.]+)\]")


class Wiring(NamedTuple):
    period_ns: int
    enable: int | None = None
    supply: int | None = None
    inverts: bool = False


NODES = {
    "enable": Wiring(200_000, enable=0),
    "inverted": Wiring(250_000, supply=1, inverts=True),
    "shared": Wiring(400_000, enable=2, supply=3),
    "delays": Wiring(500_000, enable=4, supply=5),
}


class Pins(NamedTuple):
    """The LED driver's inputs. One that the board does not have is always true."""

    pwm: bool
    enable: bool
    supply: bool

    @property
    def backlight(self):
        return all(self)


class Edge(NamedTuple):
    """A change of one input, on the way to `phase`."""

    phase: str
    time_ms: float
    name: str
    pins: Pins


def console(setup):
    return Path(os.environ["CONSOLES"], f"machine-power-{setup}/console").read_text(
        errors="replace"
    )


def _after(line, wiring, pins):
    """Returns the pins after the tracepoint on this line of the console, if there is one."""
    if match := GPIO.search(line):
        for role in ("enable", "supply"):
            if getattr(wiring, role) == int(match[1]) - GPIO_BASE:
                return pins._replace(**{role: match[2] == "1"})
    elif (match := PWM.search(line)) and int(match[1]) == wiring.period_ns:
        period_ns, duty_ns, inversed, enabled = map(int, match.groups())
        # A disabled PWM is low, as on an i.MX. On a board that inverts it, that is full brightness.
        high_ns = enabled * (period_ns - duty_ns if inversed else duty_ns)
        return pins._replace(pwm=high_ns != (period_ns if wiring.inverts else 0))
    return pins


class Timeline:
    """`phases` has one node's pins in each phase, and `edges` has each change between them."""

    def __init__(self, setup, node):
        wiring = NODES[node]
        at_reset = pins = Pins(wiring.inverts, wiring.enable is None, wiring.supply is None)
        self.phases, self.edges = {}, []
        step, edges = None, []
        for line in console(setup).splitlines():
            before, pins = pins, _after(line, wiring, pins)
            for role, old, new in zip(Pins._fields, before, pins, strict=True):
                if old != new:
                    edges.append((1000 * float(TIME.match(line)[1]), role + "-+"[new], pins))
            phase = None
            if match := re.search(r"next: (.*)", line):
                step = match[1]
            elif match := re.search(r"phase: (.*)", line):
                phase = f"{step}: {match[1]}" if match[1] == "slow stop job" else match[1]
            elif "suspend debug: Waiting" in line:
                phase = step
            elif step and re.search(r"reboot: (Restarting system|Power down)", line):
                phase = f"{step}: halted"
            elif "Linux version" in line:
                pins, edges = at_reset, []
            if phase:
                self.phases[phase] = pins
                self.edges += [Edge(phase, *edge) for edge in edges]
                edges = []

    def backlight(self):
        """Returns whether the backlight is on in each phase."""
        return {phase: pins.backlight for phase, pins in self.phases.items()}

    def switches(self):
        """Returns each time that the backlight went on or off, however briefly, by its phase."""
        on, found = False, []
        for edge in self.edges:
            if edge.pins.backlight != on:
                on = not on
                found.append((edge.phase, on))
        return found

    def order(self, phase):
        return [edge.name for edge in self.edges if edge.phase == phase]

    def delay_ms(self, phase, first, second):
        times = {edge.name: edge.time_ms for edge in self.edges if edge.phase == phase}
        return times[second] - times[first]


# Whether pwm-backlight has the backlight on in each phase.
EXPECTED = {
    "boot": False,
    "display on": True,
    "blank": False,
    "unblank": True,
    "suspend with logind": False,
    "resumed with logind": True,
    "suspend without logind": False,
    "resumed without logind": True,
    "reboot: slow stop job": True,
    "reboot: halted": False,
    "second boot": True,
    "power-off: slow stop job": True,
    "power-off: halted": False,
}
