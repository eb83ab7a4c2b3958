"""BD81A76EFV-M: a six-channel automotive buck-boost driver with two FAIL outputs."""

from collections.abc import Mapping, Set
from dataclasses import replace
from typing import ClassVar

from ledbld.base.clock import MS, US
from ledbld.chips.chip import COMMON_BOARD_KEYS, Chip, FaultPin, Quantity, Wait
from ledbld.config.constants import Role
from ledbld.policy.curve import interpolate
from ledbld.policy.waveform import PulseLimits, Waveform
from ledbld.pwm.ideal import Ideal

LEDEN_BY_CHANNELS = {6: (False, False), 5: (True, False), 4: (False, True), 1: (True, True)}
FAIL_PINS = (Role.FAIL1, Role.FAIL2)
MIN_EN_LOW_MS = 2.0
# The 1 µs minimum pulse width is specified only up to this channel current.
SHORTEST_PULSE_UP_TO_MA = 100
MAX_CURRENT_MA = 120
LATCH_CLOCKS = 32_770
# A PWM that stays low for this many clocks stops the chip. The typical count is 32,768, but the
# specified minimum is 70 ms at 300 kHz.
MIN_PWM_LOW_CLOCKS = 21_000
# After EN rises, the PWM is low for up to one period plus the host's delay, which gets this much.
FIRST_PULSE_MARGIN_MS = 0.5
# The latch delay is specified as 70 to 130% of typical.
LATCH_TOLERANCE = 0.3
# Pairs of RRT in kΩ and the correction factor for the oscillator formula.
OSCILLATOR_CORRECTION = ((3.6, 0.90), (3.9, 0.91), (10, 0.96), (18, 0.98), (27, 1.00), (41, 1.01))
# Pairs of typical frequency in kHz and the ratio of the minimum frequency to it.
OSCILLATOR_TOLERANCE = ((300, 0.95), (2000, 0.90))
# Spread spectrum lowers the switching frequency down to this fraction.
SPREAD_MIN_FACTOR = 0.8
SYNC_RANGE_KHZ = (200, 2200)
SPREAD_RANGE_KHZ = (0.4, 30)
TYPICAL_OUTPUT_V = 20
DISCHARGE_MA = 76
MIN_LED_PIN_V = 0.9
LED_PIN_V = 1.0
MAX_OPEN_DETECTION_V = 0.4
MAX_CURRENT_FACTOR = 1.05
MAX_LED_PIN_V = 1.1
MIN_SHORT_DETECTION_V = 4.2
# These five are thresholds at the OVP pin, after the divider.
PRE_BOOST_V = 1.0
OVP_V = 2.0
MIN_OVP_V = 1.9
MAX_OVP_V = 2.1
SCP_V = 0.57
MAX_OUTPUT_V = 40
MIN_OCP_MV = 180
MAX_OCP_MV = 220
LOGIC_HIGH_V = 2.1
MIN_VREG_V = 4.5
VREG_V = 5
MAX_VREG_V = 5.5
MIN_VCC_V = 4.5
MAX_SUPPLY_CURRENT_A = 0.010
MAX_JUNCTION_C = 150

# Indexed by (fault, whether both FAIL pins are low).
CAUSES = {
    ("fail1", False): "FAIL1 is low: over-voltage or over-current",
    ("fail2", False): "FAIL2 is low: a shorted string, a short circuit or a missing output",
    ("fail1", True): "FAIL1 and FAIL2 are low: an open string, a string shorted to ground, a "
    "low supply, or two faults at once",
}


class Bd81a76(Chip):
    """The BD81A76EFV-M, in a buck-boost, boost or buck circuit."""

    PARTS = ("BD81A76EFV-M",)
    RESET_PIN = Role.EN
    STRAP_PINS = (Role.LEDEN1, Role.LEDEN2)
    FAULT_PINS: ClassVar = {pin: FaultPin(pin.value, active_low=True) for pin in FAIL_PINS}
    OPTIONAL_KEYS = ("sync", "vout")
    BOARD_KEYS: ClassVar = COMMON_BOARD_KEYS | {
        "topology": ("buck-boost", "boost", "buck"),
        "riset_kohm": Quantity(41, 250),
        "rrt_kohm": Quantity(3.6, 41, typical=27),
        "css_uf": Quantity(0, 10, typical=0.1),
        "cout_uf": Quantity(0.1, 500, typical=40),
        "cout_esr_mohm": Quantity(0, typical=0),
        "fail_pull_up": ("host", "switched"),
        "csscg_nf": Quantity(4.7, 47),
        "leds_in_series": Quantity(1, 20, whole=True),
        "vout_v": Quantity(1, 100),
        "vin_v": Quantity(4.5, 35),
        "rcs_mohm": Quantity(),
        "rovp1_kohm": Quantity(),
        "rovp2_kohm": Quantity(),
        "fuse_a": Quantity(),
        "idisc_ma": Quantity(1),
        "ciss_pf": Quantity(typical=2000),
        "theta_ja_c_per_w": Quantity(typical=24.45),
    }

    @property
    def dimming_pin(self) -> Role:
        return Role.PWM

    @property
    def limits(self) -> PulseLimits:
        # The datasheet limits only the on time. ledbld applies the same limit to the off time.
        return PulseLimits(100, 20_000, 1 * US)

    @property
    def max_pwm_low_ms(self) -> float:
        """A PWM that is low for longer than this can stop the chip."""
        return MIN_PWM_LOW_CLOCKS / self.switching_khz

    @property
    def drive_limits(self) -> PulseLimits:
        # From a switching frequency of 2 MHz up, a period of 100 Hz is longer than that.
        min_hz = 1000 / (self.max_pwm_low_ms - FIRST_PULSE_MARGIN_MS)
        return replace(self.limits, min_frequency_hz=max(self.limits.min_frequency_hz, min_hz))

    @property
    def straps(self) -> Mapping[Role, bool]:
        return dict(zip(self.STRAP_PINS, LEDEN_BY_CHANNELS[self.channels], strict=True))

    @property
    def startup(self) -> Wait:
        return Wait(max(self.soft_start_ms, self.config.timing.startup_ms, MIN_EN_LOW_MS) * MS)

    @property
    def soft_start_time(self) -> Wait:
        return Wait(self.soft_start_ms * MS)

    @property
    def latch_delay_ns(self) -> float:
        return LATCH_CLOCKS / self.switching_khz * MS * (1 + LATCH_TOLERANCE)

    @property
    def min_reset_ns(self) -> float:
        return max(MIN_EN_LOW_MS, self.discharge_ms) * MS

    @property
    def sync_waveform(self) -> Waveform | None:
        if not (sync := self.config.sync):
            return None
        return Ideal(resolution_ns=sync.resolution_ns).square_wave(sync.frequency_hz)

    def needs_no_reset(self, faults: Set[str]) -> bool:
        # Every latched fault pulls a FAIL pin low. Thermal shutdown does not, and clears itself.
        # But on a board that lacks a FAIL line, the two cannot be told apart.
        return faults.isdisjoint(FAIL_PINS) and self.config.pins.keys() >= {*FAIL_PINS}

    def is_off_in_fault(self, vout_low: bool) -> bool:
        return vout_low

    def explain_vout(self, too_high: bool) -> str:
        if too_high:
            return super().explain_vout(too_high)
        return (
            "the converter has stopped. If no FAIL pin is low, that is thermal shutdown, which "
            "ends when the chip has cooled, or a low supply"
        )

    def time_to_recur(self, faults: Set[str]) -> Wait:
        # The timer for a shorted string, which FAIL2 reports, runs only while the PWM is high.
        return Wait(self.latch_delay_ns, self.latch_delay_ns if "fail2" in faults else 0)

    def min_high_v(self, pin: str) -> float:
        return 0 if pin == Role.SUPPLY else LOGIC_HIGH_V

    def explain(self, fault: str, together: Set[str]) -> str:
        if len(together) > 1:
            return CAUSES["fail1", True]
        if self.FAULT_PINS.keys() <= self.config.pins.keys():
            return CAUSES[fault, False]
        return (
            f"{CAUSES[fault, False]}; or, as only this pin is wired, an open string or low supply"
        )

    @property
    def channels(self) -> int:
        return super().channels if self.given("strings") else max(self.selectable_channels())

    def selectable_channels(self) -> list[int]:
        """Returns the channel counts that LEDEN1 and LEDEN2 can select, given any tied pins."""
        ties = [pin and pin.tied for pin in map(self.config.pins.get, self.STRAP_PINS)]
        return [
            channels
            for channels, levels in LEDEN_BY_CHANNELS.items()
            if all(tie in (None, level) for tie, level in zip(ties, levels, strict=True))
        ]

    @property
    def channel_ma(self) -> float:
        """The current of one channel. `riset_kohm` must be set."""
        return 5000 / self.value("riset_kohm")

    @property
    def topology(self) -> str:
        return str(self.config.board.get("topology", "buck-boost"))

    @property
    def oscillator_khz(self) -> float:
        """The typical frequency of the internal oscillator."""
        rrt_kohm = self.value("rrt_kohm")
        return 8100 / rrt_kohm * interpolate(OSCILLATOR_CORRECTION, rrt_kohm)

    @property
    def switching_khz(self) -> float:
        """The converter's typical frequency: that of SYNC if it is used, or the oscillator's."""
        sync = self.sync_waveform
        return MS / sync.period_ns if sync else self.oscillator_khz

    @property
    def slowest_khz(self) -> float:
        if self.config.sync:
            return self.switching_khz
        typical_khz = self.oscillator_khz
        spread = SPREAD_MIN_FACTOR if self.given("csscg_nf") else 1
        return typical_khz * interpolate(OSCILLATOR_TOLERANCE, typical_khz) * spread

    @property
    def fastest_khz(self) -> float:
        if self.config.sync:
            return self.switching_khz
        # The tolerance is symmetric.
        return self.oscillator_khz * (2 - interpolate(OSCILLATOR_TOLERANCE, self.oscillator_khz))

    @property
    def divider(self) -> float | None:
        """The ratio of VOUT to the voltage at the OVP pin."""
        if not self.given("rovp1_kohm", "rovp2_kohm"):
            return None
        return 1 + self.value("rovp2_kohm") / self.value("rovp1_kohm")

    @property
    def running_output_v(self) -> float:
        """VOUT in normal operation, or a typical value if `[board]` lacks the values."""
        return self.max_output_v(MAX_LED_PIN_V) or TYPICAL_OUTPUT_V

    @property
    def soft_start_ms(self) -> float:
        # The SS pin charges its capacitor to 3.3 V with 5 µA.
        return self.value("css_uf") * 3.3 / 5 * 1000

    @property
    def discharge_ms(self) -> float:
        """The worst-case time for the output to discharge.

        An open string leaves the output at its over-voltage limit, whether or not a FAIL pin
        reports it.
        """
        return self.discharge_from_ms(max(self.running_output_v, OVP_V * (self.divider or 0)))

    def discharge_from_ms(self, output_v: float) -> float:
        """Returns the time for the output to discharge from `output_v` after EN goes low."""
        if self.topology == "boost":
            return 0
        # The current is specified at 20 V only, and is lower below that.
        discharge_ma = DISCHARGE_MA * min(output_v / TYPICAL_OUTPUT_V, 1)
        if self.given("idisc_ma"):
            discharge_ma = self.value("idisc_ma")
        # The datasheet's formula: 3 × VOUT × COUT / (4 × IDISC).
        return 3 * output_v * self.value("cout_uf") / (4 * discharge_ma)
