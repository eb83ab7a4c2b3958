"""BD6581GU and BD6583MUV-A: six-channel boost drivers with no fault output."""

from collections.abc import Mapping, Set
from math import inf
from typing import ClassVar

from ledbld.base.clock import MS, US
from ledbld.chips.chip import COMMON_BOARD_KEYS, Chip, FaultPin, Quantity, Wait
from ledbld.config.constants import Role
from ledbld.config.schema import Analog
from ledbld.policy.dimmer import CurrentDac
from ledbld.policy.waveform import PulseLimits

LIMITS = {
    ("BD6581GU", Role.PWMDRV): PulseLimits(100, 10_000, 50 * US),
    ("BD6581GU", Role.PWMPOW): PulseLimits(100, 1_000, 50 * US),
    ("BD6583MUV-A", Role.PWMDRV): PulseLimits(100, 10_000, 20 * US),
    ("BD6583MUV-A", Role.PWMPOW): PulseLimits(100, 1_000, 50 * US),
}
DIMMING_PINS = (Role.PWMDRV, Role.PWMPOW)
SOFT_START_NS = 1 * MS
PWMPOW_LOW_LIMIT_MS = 10
MAX_CURRENT_MA = 25
ISET_V = 0.6
ISET_TOLERANCE_V = 0.1
ISETH_GAIN = 800
LED_PIN_V = 0.5
MIN_LED_PIN_V = 0.4
MAX_LED_PIN_V = 0.6
MAX_CURRENT_FACTOR = {"BD6581GU": 1.03, "BD6583MUV-A": 1.05}
MIN_VBAT_V = 2.7
MAX_VBAT_V = 22
MAX_OUTPUT_V = 42.5
MIN_OVERVOLTAGE_V = 43.0
MAX_OVERVOLTAGE_V = 46.4
# Pairs of inductance in µH and output capacitance in µF. The datasheets cover no larger inductor.
COUT_BY_INDUCTANCE = ((4.7, 2.2), (6.8, 4.4), (10, 6.6))
MIN_LED_PIN_PROTECTION_V = 10.0
LED_PIN_PROTECTION_V = 11.5
MAX_LED_PIN_PROTECTION_V = 13.0
CURRENT_LIMIT_MV = (70, 130)
SWITCHING_MHZ = 1.0
MIN_SWITCHING_MHZ = 0.8
MAX_DUTY = 0.925
MAX_SUPPLY_CURRENT_MA = 5.1
MIN_RSTB_V = 2.1
RSTB_HIGH_V = 2.25
LOGIC_HIGH_V = 1.4
MAX_LOGIC_V = 5
# The current into RSTB, by the number of channels in use.
RSTB_CURRENT_MA = {6: 0.124, 5: 0.23, 4: 0.33, 3: 0.43, 2: 0.53, 1: 0.63}
# The power rating at 25 °C, and the derating per degree above that.
DISSIPATION_MW = {"BD6581GU": (1100, 8.8), "BD6583MUV-A": (780, 6.2)}
FOUR_LAYER_DISSIPATION_MW = DISSIPATION_MW | {"BD6583MUV-A": (1510, 12.1)}


class Bd658x(Chip):
    """The BD6581GU or BD6583MUV-A, dimmed through PWMDRV, PWMPOW or a DAC on ISETH."""

    PARTS = tuple(DISSIPATION_MW)
    RESET_PIN = Role.RSTB
    STRAP_PINS = (*DIMMING_PINS, Role.FAILSEL)
    FAULT_PINS: ClassVar = {Role.FAULT: FaultPin("no-output", active_low=False)}
    OPTIONAL_KEYS = ("dimming", "latch_faults", "analog", "vout")
    BOARD_KEYS: ClassVar = COMMON_BOARD_KEYS | {
        "topology": ("boost",),
        "riseth_kohm": Quantity(19.2, 48),
        "risetl_kohm": Quantity(6, 600),
        "leds_in_series": Quantity(1, 20, whole=True),
        "vout_v": Quantity(1, 100),
        "vin_v": Quantity(2.7, 30),
        "vbat_v": Quantity(2.7, MAX_VBAT_V),
        "layers": Quantity(1, 32, typical=1, whole=True),
        "ambient_c": Quantity(-30, 85, typical=25),
        "cout_uf": Quantity(0.1, 500),
        "rsense_mohm": Quantity(),
        "rstb_supply_v": Quantity(2.25, 5),
        "rstb_series_kohm": Quantity(0),
    }

    @property
    def dimming_pin(self) -> Role:
        return next((pin for pin in DIMMING_PINS if pin == self.config.dimming), Role.NONE)

    @property
    def limits(self) -> PulseLimits:
        return LIMITS[self.config.chip, self.dimming_pin]

    @property
    def straps(self) -> Mapping[Role, bool]:
        held_high = {pin: True for pin in DIMMING_PINS if pin != self.dimming_pin}
        return held_high | {Role.FAILSEL: not self.restarts_itself}

    @property
    def restarts_itself(self) -> bool:
        failsel = self.config.pins.get(Role.FAILSEL)
        return not failsel or not (failsel.tied or self.config.latch_faults)

    @property
    def latches_after_low_ns(self) -> float:
        latches = self.dimming_pin == Role.PWMPOW and not self.restarts_itself
        return PWMPOW_LOW_LIMIT_MS * MS if latches else inf

    @property
    def startup(self) -> Wait:
        # The output charges only while the PWM is high.
        return Wait(self.config.timing.startup_ms * MS, 2 * SOFT_START_NS)

    @property
    def soft_start_time(self) -> Wait:
        return Wait(SOFT_START_NS, SOFT_START_NS)

    @property
    def latch_delay_ns(self) -> float:
        return SOFT_START_NS

    @property
    def dac(self) -> CurrentDac | None:
        if not (analog := self.config.analog):
            return None
        ma_per_iset_v = ISETH_GAIN * (1 / analog.ground_kohm + 1 / analog.series_kohm)
        spread_ma = 0 if analog.iset_v else ma_per_iset_v * ISET_TOLERANCE_V
        return CurrentDac(
            zero_code_ma=ma_per_iset_v * (analog.iset_v or ISET_V),
            step_ma=ISETH_GAIN * analog.step_mv / 1000 / analog.series_kohm,
            max_ma=self._max_current_ma(analog, spread_ma),
            min_ma=analog.min_current_ma + spread_ma,
            spread_ma=spread_ma,
        )

    @staticmethod
    def _max_current_ma(analog: Analog, spread_ma: float) -> float:
        """Returns the highest typical current at which no chip exceeds its rating."""
        max_ma = min(analog.max_current_ma or MAX_CURRENT_MA, MAX_CURRENT_MA - spread_ma)
        # A typical chip must still give some light, however wide the tolerance is.
        return max(max_ma, analog.min_current_ma)

    @property
    def vbat_v(self) -> float | None:
        """The chip's supply voltage. It is the inductor's supply unless `vbat_v` is set."""
        return next((self.value(key) for key in ("vbat_v", "vin_v") if self.given(key)), None)

    @property
    def channel_ma(self) -> float | None:
        """The current of one channel at full brightness, or None if it is not configured."""
        if dac := self.dac:
            return dac.current_ma(dac.brightest_code)
        return (
            ISETH_GAIN * ISET_V / self.value("riseth_kohm") if self.given("riseth_kohm") else None
        )

    @property
    def dissipation_limit_mw(self) -> float:
        """The package's power rating on this board, derated for the ambient temperature."""
        ratings = FOUR_LAYER_DISSIPATION_MW if self.value("layers") >= 4 else DISSIPATION_MW
        rated_mw, derating_mw = ratings[self.config.chip]
        return rated_mw - derating_mw * max(self.value("ambient_c") - 25, 0)

    @property
    def safe_fraction_in_fault(self) -> float:
        """The fraction of full brightness that the package can dissipate with a string open.

        The boost voltage then rises until the other LED pins reach their protection threshold.
        """
        if not self.restarts_itself:
            return 1
        supply_v = min(self.vbat_v or MAX_VBAT_V, MAX_VBAT_V)
        active_channels = max(self.channels - self.channels_per_string, 1)
        active_ma = (self.channel_ma or MAX_CURRENT_MA) * active_channels
        spare_mw = self.dissipation_limit_mw - MAX_SUPPLY_CURRENT_MA * supply_v
        return spare_mw / (MAX_LED_PIN_PROTECTION_V * active_ma)

    def is_off_in_fault(self, vout_low: bool) -> bool:
        # With FAILSEL low, a shorted string lowers VOUT and stays on.
        return not self.restarts_itself

    def min_high_v(self, pin: str) -> float:
        return RSTB_HIGH_V if pin == Role.RSTB else 0 if pin == Role.SUPPLY else LOGIC_HIGH_V

    def explain(self, fault: str, together: Set[str]) -> str:
        return (
            "VOUT is out of regulation: an open or shorted string, an open diode, over-voltage, "
            "over-current, overheating or a low supply"
        )
