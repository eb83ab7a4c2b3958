"""BD6581GU and BD6583MUV-A: six-channel boost drivers with no fault output."""

from collections.abc import Mapping, Set
from typing import ClassVar

from ledbld.base.clock import MS, US
from ledbld.chips.chip import COMMON_BOARD_KEYS, Chip, FaultPin, Quantity, Wait
from ledbld.policy.analog import CurrentDac
from ledbld.policy.waveform import PulseLimits

LIMITS = {
    ("BD6581GU", "pwmdrv"): PulseLimits(100, 10_000, 50 * US),
    ("BD6581GU", "pwmpow"): PulseLimits(100, 1_000, 50 * US),
    ("BD6583MUV-A", "pwmdrv"): PulseLimits(100, 10_000, 20 * US),
    ("BD6583MUV-A", "pwmpow"): PulseLimits(100, 1_000, 50 * US),
}
DIMMING_PINS = ("pwmdrv", "pwmpow")
SOFT_START_NS = 1 * MS
PWMPOW_LOW_LIMIT_MS = 10
MAX_CURRENT_MA = 25
ISET_V = 0.6
ISETH_GAIN = 800
LED_PIN_V = 0.5
MAX_VBAT_V = 22
MAX_OUTPUT_V = 42.5
MIN_OVERVOLTAGE_V = 43.0
MIN_LED_PIN_PROTECTION_V = 10.0
MAX_LED_PIN_PROTECTION_V = 13.0
CURRENT_LIMIT_MV = (70, 130)
SWITCHING_MHZ = 1.0
MAX_SUPPLY_CURRENT_MA = 5.1
MIN_RSTB_V = 2.1
RSTB_CURRENT_MA = {6: 0.124, 5: 0.23, 4: 0.33, 3: 0.43, 2: 0.53, 1: 0.63}
# At 25 °C, and the loss per degree above it. The BD6583MUV-A's are for a single-layer board.
DISSIPATION_MW = {"BD6581GU": (1100, 8.8), "BD6583MUV-A": (780, 6.2)}


class Bd658x(Chip):
    PARTS = tuple(DISSIPATION_MW)
    RESET_PIN = "rstb"
    STRAP_PINS = (*DIMMING_PINS, "failsel")
    FAULT_PINS: ClassVar = {"fault": FaultPin("no-output", active_low=False)}
    DARK_WHEN_LATCHED = True
    OPTIONAL_KEYS = ("dimming", "latch_faults", "analog", "vout")
    BOARD_KEYS: ClassVar = COMMON_BOARD_KEYS | {
        "topology": ("boost",),
        "riseth_kohm": Quantity(19.2, 48),
        "risetl_kohm": Quantity(6, 600),
        "leds_in_series": Quantity(1, 20, whole=True),
        "vout_v": Quantity(1, 100),
        "vin_v": Quantity(2.7, 30),
        "ambient_c": Quantity(-30, 85, typical=25),
        "rsense_mohm": Quantity(),
        "rstb_supply_v": Quantity(2.25, 5),
        "rstb_series_kohm": Quantity(0),
    }

    @property
    def dimming_pin(self) -> str:
        return self.config.dimming or ""

    @property
    def limits(self) -> PulseLimits:
        return LIMITS[self.config.chip, self.dimming_pin]

    @property
    def straps(self) -> Mapping[str, bool]:
        held_high = {pin: True for pin in DIMMING_PINS if pin != self.dimming_pin}
        return held_high | {"failsel": not self.restarts_itself}

    @property
    def restarts_itself(self) -> bool:
        failsel = self.config.pins.get("failsel")
        return not failsel or not (failsel.tied or self.config.latch_faults)

    @property
    def startup(self) -> Wait:
        # The output charges only while the PWM is high.
        return Wait(self.config.timing.startup_ms * MS, 2 * SOFT_START_NS)

    @property
    def latch_delay_ns(self) -> float:
        return SOFT_START_NS

    @property
    def dac(self) -> CurrentDac | None:
        if not (analog := self.config.analog):
            return None
        return CurrentDac(
            zero_code_ma=ISETH_GAIN * ISET_V * (1 / analog.ground_kohm + 1 / analog.series_kohm),
            step_ma=ISETH_GAIN * analog.step_mv / 1000 / analog.series_kohm,
            max_ma=analog.max_current_ma or MAX_CURRENT_MA,
            min_ma=analog.min_current_ma,
        )

    @property
    def channel_ma(self) -> float | None:
        """At the full light, if the board's values tell."""
        if dac := self.dac:
            return dac.current_ma(dac.brightest_code)
        return (
            ISETH_GAIN * ISET_V / self.value("riseth_kohm") if self.given("riseth_kohm") else None
        )

    @property
    def dissipation_limit_mw(self) -> float:
        rated_mw, derating_mw = DISSIPATION_MW[self.config.chip]
        return rated_mw - derating_mw * max(self.value("ambient_c") - 25, 0)

    @property
    def bearable_share(self) -> float:
        """With an open string, the boost rises until the other LED pins reach their protection."""
        if not self.restarts_itself:
            return 1
        supply_v = min(self.value("vin_v"), MAX_VBAT_V) if self.given("vin_v") else MAX_VBAT_V
        lit_ma = (self.channel_ma or MAX_CURRENT_MA) * max(self.value("strings") - 1, 1)
        spare_mw = self.dissipation_limit_mw - MAX_SUPPLY_CURRENT_MA * supply_v
        return spare_mw / (MAX_LED_PIN_PROTECTION_V * lit_ma)

    def explain(self, fault: str, together: Set[str]) -> str:
        return (
            "VOUT is out of regulation: an open or shorted string, an open diode, over-voltage, "
            "over-current, overheating or a low supply"
        )
