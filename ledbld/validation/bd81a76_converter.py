"""The datasheet's design procedure for the BD81A76EFV-M's DC/DC converter.

It covers the inductor, current limit, loop stability, output ripple, dissipation and fuse.
"""

from math import floor

from ledbld.chips.bd81a76 import (
    LED_PIN_V,
    MAX_CURRENT_FACTOR,
    MAX_JUNCTION_C,
    MAX_LED_PIN_V,
    MAX_OCP_MV,
    MAX_OPEN_DETECTION_V,
    MAX_SUPPLY_CURRENT_A,
    MAX_VREG_V,
    MIN_LED_PIN_V,
    MIN_OCP_MV,
    VREG_V,
    Bd81a76,
)
from ledbld.validation.design import Design, Review, led_pins_v

# The datasheet sets no limit. At this ripple, the LED pins dip to the open-string threshold.
_MAX_RIPPLE_V = 2 * (MIN_LED_PIN_V - MAX_OPEN_DETECTION_V)
# At or below this supply voltage, there is an additional upper limit on the inductance.
_LOW_SUPPLY_V = 5


def dissipation_w(
    *,
    supply_v: float,
    vreg_v: float,
    gates_pf: float,
    switching_khz: float,
    led_pin_v: float,
    channels: float,
    ganged: float,
    spread_v: float,
    channel_ma: float,
) -> float:
    """Returns the chip's power dissipation: supply current, gate drive and LED current sinks.

    `gates_pf` is the total input capacitance of the FETs. `ganged` is the number of channels per
    string, and `spread_v` the voltage difference between strings.
    """
    gates_w = gates_pf * 1e-12 * vreg_v**2 * switching_khz * 1e3
    sinks_w = led_pins_v(led_pin_v, spread_v, channels, ganged) * channel_ma / 1000
    return MAX_SUPPLY_CURRENT_A * supply_v + gates_w + sinks_w


class Converter:
    """Checks the converter's components, and adds the figures and warnings to `review`."""

    def __init__(self, design: Design[Bd81a76], review: Review) -> None:
        self._design, self._chip, self._review = design, design.chip, review
        self._value = design.value
        # The board keys that the inductor current depends on.
        self._load_keys = (*design.output_keys, "riset_kohm", "strings", "efficiency_percent")
        self._load_keys += ("vin_v", "inductor_uh", *self._frequency_keys)

    @property
    def _frequency_keys(self) -> tuple[str, ...]:
        return () if self._chip.config.sync else ("rrt_kohm",)

    def review(self, spread_v: float) -> None:
        """Runs every check. `spread_v` is the maximum voltage difference between strings."""
        converts = self._review_ratio()
        self._review_current_limit(converts)
        self._review_low_supply()
        self._review_stability()
        self._review_ripple(converts)
        self._review_heat(spread_v)
        if self._chip.topology == "boost":
            self._review_fuse()

    def _can_check(self, check: str, *keys: str) -> bool:
        return self._design.can_check(self._review, check, *keys)

    def _warn(self, text: str) -> None:
        self._review.warnings.append(text)

    @property
    def _outputs_v(self) -> tuple[float, float]:
        return self._chip.output_range_v(MIN_LED_PIN_V, MAX_LED_PIN_V)

    @property
    def _output_a(self) -> float:
        return self._chip.channel_ma * self._chip.channels / 1000

    @property
    def _efficiency(self) -> float:
        return self._value("efficiency_percent") / 100

    def _review_ratio(self) -> bool:
        """Returns whether the topology is known to reach the output over the supply range."""
        if not self._can_check("converter-ratio", *self._design.output_keys, "vin_v"):
            return False
        (min_v, max_v), (min_vin_v, max_vin_v) = self._outputs_v, self._design.supplies_v
        if self._chip.topology == "boost" and min_v <= max_vin_v:
            output_v, input_v = min_v, max_vin_v
        elif self._chip.topology == "buck" and max_v >= min_vin_v:
            output_v, input_v = max_v, min_vin_v
        else:
            return True
        self._warn(
            f"A {self._chip.topology} converter cannot give {output_v:.1f} V from {input_v:g} V: "
            "expect fail2. Use buck-boost, or other strings."
        )
        return False

    def _coil_a(self, input_v: float, switching_khz: float) -> tuple[float, float]:
        """Returns the inductor's peak current and its peak-to-peak ripple current."""
        _, output_v = self._outputs_v
        current_gain, ripple_v = {
            "boost": (output_v / input_v, input_v * (output_v - input_v) / output_v),
            "buck-boost": (1 + output_v / input_v, input_v * output_v / (input_v + output_v)),
            "buck": (1, output_v * (input_v - output_v) / input_v),
        }[self._chip.topology]
        average_a = current_gain * self._output_a * MAX_CURRENT_FACTOR / self._efficiency
        ripple_a = ripple_v / (self._value("inductor_uh") * switching_khz / 1000)
        return average_a + ripple_a / 2, ripple_a

    def _review_current_limit(self, converts: bool) -> None:
        design, record = self._design, self._review.record
        can_check = self._can_check("current-limit", *self._load_keys, "rcs_mohm")
        if design.given("vin_v") and self._chip.topology != "boost":
            record("input_parts_rating_v", self._value("vin_v"))
        if design.given("rcs_mohm"):
            record("current_limit_a", MIN_OCP_MV / self._value("rcs_mohm"))
            max_a = record("switch_rating_a", MAX_OCP_MV / self._value("rcs_mohm"))
            record("sense_resistor_rating_w", max_a * MAX_OCP_MV / 1000)
        if not (converts and design.given("riset_kohm", "inductor_uh")):
            return
        # The average current peaks at the minimum supply, but the ripple can peak at the maximum.
        peak_a, input_v = max(
            (self._coil_a(input_v, self._chip.slowest_khz)[0], input_v)
            for input_v in design.supplies_v
        )
        record("typical_coil_peak_a", self._coil_a(input_v, self._chip.switching_khz)[0])
        record("peak_coil_current_a", peak_a)
        limit_mohm = record("rcs_max_mohm", MIN_OCP_MV / peak_a)
        if can_check and peak_a > (limit_a := self._review.figures["current_limit_a"]):
            self._warn(
                f"At {input_v:g} V and the slowest oscillator the coil peaks at {peak_a:.2f} A, "
                f"and the limit can be {limit_a:.2f} A: expect over-current (fail1). Keep rcs_mohm "
                f"below {floor(limit_mohm)}."
            )

    def _review_low_supply(self) -> None:
        if self._design.given("vin_v") and self._design.supplies_v[0] > _LOW_SUPPLY_V:
            return
        if not self._can_check("coil-at-low-supply", *self._load_keys):
            return
        input_v, output_w = self._design.supplies_v[0], self._outputs_v[1] * self._output_a
        max_uh = 12 * input_v**2 * self._efficiency / (output_w * self._chip.fastest_khz / 1000)
        if self._value("inductor_uh") >= max_uh:
            self._warn(
                f"At {input_v:g} V the coil is too large: expect too little LED current. Keep "
                f"inductor_uh below {max_uh:.1f}."
            )

    def _review_stability(self) -> None:
        keys = *self._design.output_keys, "rcs_mohm", "inductor_uh", *self._frequency_keys
        if not self._can_check("loop-stability", *keys):
            return
        # The sensed slope, VOUT × R_CS / L, must be between 0.05 V/µs and 0.63 V per period.
        min_v, max_v = (volts * self._value("rcs_mohm") / 1000 for volts in self._outputs_v)
        min_uh, max_uh = max_v / (0.63 * self._chip.slowest_khz / 1000), min_v / 0.05
        if not min_uh < self._value("inductor_uh") < max_uh:
            self._warn(
                "The current loop can be unstable: expect irregular switching, or over-current "
                f"(fail1). Keep inductor_uh within {min_uh:.1f} to {max_uh:.1f}."
            )

    def _review_ripple(self, converts: bool) -> None:
        keys = *self._load_keys, "cout_uf", "cout_esr_mohm"
        if not (self._can_check("output-ripple", *keys) and converts):
            return
        slowest_khz = self._chip.slowest_khz
        coil_a = max(self._coil_a(input_v, slowest_khz)[1] for input_v in self._design.supplies_v)
        charge_uc = 20 * self._output_a / (slowest_khz / 1000 * self._efficiency)
        ripple_v = charge_uc / self._value("cout_uf") + coil_a * self._value("cout_esr_mohm") / 1000
        if self._review.record("output_ripple_v", ripple_v) > _MAX_RIPPLE_V:
            self._warn(
                f"The output can ripple by {ripple_v:.1f} V, and the LED pins have room for "
                f"{_MAX_RIPPLE_V:g} V: expect too little LED current. Raise cout_uf, or lower its "
                "resistance."
            )

    def _review_heat(self, spread_v: float) -> None:
        keys = "riset_kohm", "strings", "vin_v", "vf_tolerance_v", "ciss_pf", *self._frequency_keys
        if not self._can_check("heat", *keys, "theta_ja_c_per_w", "ambient_c"):
            return
        chip, record = self._chip, self._review.record

        def loss_w(vreg_v: float, switching_khz: float, led_pin_v: float, factor: float) -> float:
            return dissipation_w(
                supply_v=self._value("vin_v"),
                vreg_v=vreg_v,
                gates_pf=self._value("ciss_pf") * (2 if chip.topology == "buck-boost" else 1),
                switching_khz=switching_khz,
                led_pin_v=led_pin_v,
                channels=chip.channels,
                ganged=chip.channels_per_string,
                spread_v=spread_v,
                channel_ma=chip.channel_ma * factor,
            )

        typical_w = record("dissipation_w", loss_w(VREG_V, chip.switching_khz, LED_PIN_V, 1))
        record("temperature_rise_c", typical_w * self._value("theta_ja_c_per_w"))
        worst_w = loss_w(MAX_VREG_V, chip.fastest_khz, MAX_LED_PIN_V, MAX_CURRENT_FACTOR)
        rise_c = record("worst_dissipation_w", worst_w) * self._value("theta_ja_c_per_w")
        if (junction_c := self._value("ambient_c") + rise_c) > MAX_JUNCTION_C:
            self._warn(
                f"The junction can reach {junction_c:.0f} °C, above {MAX_JUNCTION_C} °C: expect "
                "thermal shutdown, which raises no flag. Lower the current or the Vf spread."
            )

    def _review_fuse(self) -> None:
        if not self._design.given("fuse_a"):
            self._warn(
                "On a boost board the chip cannot stop the current into a shorted output or LED "
                "pin: expect damage. Put a fuse before the sense resistor, and set fuse_a."
            )
        elif self._can_check("fuse", "rcs_mohm"):
            limit_a = MAX_OCP_MV / self._value("rcs_mohm")
            if self._value("fuse_a") < limit_a:
                self._warn(
                    f"The fuse can blow before the chip limits the current, at {limit_a:.2f} A: "
                    "expect a dark panel. Raise fuse_a."
                )
