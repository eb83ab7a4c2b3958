"""The kernel's own log of every level and waveform that it applied."""

import re
from pathlib import Path
from typing import NamedTuple

from tests.kernel.hardware import LINES

TRACING = Path("/sys/kernel/tracing")
EVENT = re.compile(
    r"(?P<time>[\d.]+): (?:gpio_value: (?P<gpio>\d+) set (?P<level>\d)|pwm_apply: pwmchip\d+\.0: "
    r"period=(?P<period>\d+) duty_cycle=(?P<duty>\d+) polarity=(?P<inversed>\d) "
    r"enabled=(?P<enabled>\d) err=0)"
)


class Event(NamedTuple):
    """`pin` is a line's name, or PWM. `high` is false for a PWM only when it is enabled and low."""

    time_ms: float
    pin: str
    high: bool
    period_ns: int = 0
    duty_ns: int = 0
    enabled: bool = True


class Tracepoints:
    def __init__(self, gpio):
        self._gpio = gpio
        (TRACING / "buffer_size_kb").write_text("4096")
        (TRACING / "trace_clock").write_text("mono")
        (TRACING / "set_event").write_text("gpio:gpio_value pwm:pwm_apply power:suspend_resume")
        self.clear()

    def clear(self):
        (TRACING / "trace").write_text("")

    def text(self):
        return (TRACING / "trace").read_text()

    def events(self, text=None):
        own = range(self._gpio.base, self._gpio.base + len(LINES))
        return [
            self._event(match)
            for match in EVENT.finditer(text or self.text())
            if not match["gpio"] or int(match["gpio"]) in own
        ]

    def _event(self, match):
        time_ms = 1000 * float(match["time"])
        if match["gpio"]:
            return Event(
                time_ms, LINES[int(match["gpio"]) - self._gpio.base], match["level"] == "1"
            )
        period_ns, duty_ns, enabled = (
            int(match["period"]),
            int(match["duty"]),
            match["enabled"] == "1",
        )
        return Event(time_ms, "PWM", duty_ns > 0 or not enabled, period_ns, duty_ns, enabled)

    def edges(self, lit=(), text=None):
        """The events that changed a pin, where those in `lit` began high and the others low."""
        high, edges = set(lit), []
        for event in self.events(text):
            if event.enabled and event.high != (event.pin in high):
                high ^= {event.pin}
                edges.append(event)
        return edges

    def order(self, lit=(), text=None):
        return [f"{edge.pin}{'+' if edge.high else '-'}" for edge in self.edges(lit, text)]

    def waveforms_while_running(self):
        running, seen = False, []
        for event in self.events():
            if event.pin == "BL_RESET":
                running = event.high
            elif event.pin == "PWM" and running:
                seen.append(event)
        return seen
