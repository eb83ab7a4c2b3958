"""Each dimming pin's limits, written down again so that no test takes them from the daemon."""

from typing import NamedTuple


class DimmingPin(NamedTuple):
    """`usual_hz` is the frequency in the example files."""

    chip: str
    dimming: str | None
    pulse_ns: int
    max_hz: int
    usual_hz: int

    def broken_rule(self, period_ns, high_ns):
        if high_ns in (0, period_ns):
            return None
        if min(high_ns, period_ns - high_ns) < self.pulse_ns:
            return f"on for {float(high_ns)} ns and off for {float(period_ns - high_ns)} ns"
        if not period_ns * self.max_hz >= 10**9 or period_ns > 10**7:
            return f"a period of {float(period_ns)} ns"
        return None


DIMMING_PINS = {
    "BD6581GU-pwmdrv": DimmingPin("BD6581GU", "pwmdrv", 50_000, 10_000, 1250),
    "BD6581GU-pwmpow": DimmingPin("BD6581GU", "pwmpow", 50_000, 1000, 1000),
    "BD6583MUV-A-pwmdrv": DimmingPin("BD6583MUV-A", "pwmdrv", 20_000, 10_000, 1250),
    "BD6583MUV-A-pwmpow": DimmingPin("BD6583MUV-A", "pwmpow", 50_000, 1000, 1000),
    "BD81A76EFV-M": DimmingPin("BD81A76EFV-M", None, 1000, 20_000, 4000),
}
