"""BD81A76EFV-M: a six-channel automotive buck-boost driver with two FAIL outputs."""

from collections.abc import Iterator, Mapping, Set
from typing import ClassVar

from ledbld.chips.chip import COMMON_BOARD_KEYS, Chip, FaultPin, Problem, Quantity, Review, Wait
from ledbld.clock import MS, SECOND, US
from ledbld.controllers.catalog import controller_for
from ledbld.policy.curve import interpolate
from ledbld.policy.ideal import Counter
from ledbld.policy.waveform import PulseLimits, Waveform

LEDEN_BY_CHANNELS = {6: (False, False), 5: (True, False), 4: (False, True), 1: (True, True)}
MIN_EN_LOW_MS = 2.0
SHORTEST_PULSE_UP_TO_MA = 100
MAX_CURRENT_MA = 120
LATCH_CLOCKS = 32_770
# Typically 32,768, but the least that is specified is 70 ms at 300 kHz.
MIN_PWM_LOW_CLOCKS = 21_000
# The latch delay is specified as 70 to 130% of typical.
LATCH_TOLERANCE = 0.3
OSCILLATOR_CORRECTION = ((3.6, 0.90), (3.9, 0.91), (10, 0.96), (18, 0.98), (27, 1.00), (41, 1.01))
SYNC_RANGE_KHZ = (200, 2200)
SPREAD_RANGE_KHZ = (0.4, 30)
TYPICAL_OUTPUT_V = 20
DISCHARGE_MA = 76
LED_PIN_V = 1.0
MAX_LED_PIN_V = 1.1
MIN_SHORT_DETECTION_V = 4.2
OVP_V = 2.0
MIN_OVP_V = 1.9
MAX_OVP_V = 2.1
SCP_V = 0.57
MAX_OUTPUT_V = 40
MIN_OCP_MV = 180
VREG_V = 5
MAX_SUPPLY_CURRENT_A = 0.010
MAX_JUNCTION_C = 150

CAUSES = {
    ("fail1", False): "FAIL1 is low: over-voltage or over-current",
    ("fail2", False): "FAIL2 is low: a shorted string, a short circuit or a missing output",
    ("fail1", True): "FAIL1 and FAIL2 are low: an open string, a string shorted to ground, a "
    "low supply, or two faults at once",
}


def dissipation_w(
    *,
    supply_v: float,
    gates_pf: float,
    switching_khz: float,
    led_pin_v: float,
    channels: float,
    spread_v: float,
    channel_ma: float,
) -> float:
    gates_w = gates_pf * 1e-12 * VREG_V**2 * switching_khz * 1e3
    sinks_w = (led_pin_v * channels + spread_v * (channels - 1)) * channel_ma / 1000
    return MAX_SUPPLY_CURRENT_A * supply_v + gates_w + sinks_w


class Bd81a76(Chip):
    PARTS = ("BD81A76EFV-M",)
    RESET_PIN = "en"
    STRAP_PINS = ("leden1", "leden2")
    FAULT_PINS: ClassVar = {pin: FaultPin(pin, active_low=True) for pin in ("fail1", "fail2")}
    OPTIONAL_KEYS = ("sync",)
    BOARD_KEYS: ClassVar = COMMON_BOARD_KEYS | {
        "topology": ("buck-boost", "boost", "buck"),
        "riset_kohm": Quantity(41, 250),
        "rrt_kohm": Quantity(3.6, 41, typical=27),
        "css_uf": Quantity(0, 10, typical=0.1),
        "cout_uf": Quantity(0.1, 500, typical=40),
        "csscg_nf": Quantity(4.7, 47),
        "leds_in_series": Quantity(1, 20, whole=True),
        "vout_v": Quantity(1, 100),
        "vin_v": Quantity(4.5, 35),
        "rcs_mohm": Quantity(),
        "rovp1_kohm": Quantity(),
        "rovp2_kohm": Quantity(),
        "idisc_ma": Quantity(1),
        "ciss_pf": Quantity(typical=2000),
        "theta_ja_c_per_w": Quantity(typical=24.45),
    }

    @property
    def dimming_pin(self) -> str:
        return "pwm"

    @property
    def limits(self) -> PulseLimits:
        # The datasheet limits only the on time. The off time is held to the same.
        return PulseLimits(100, 20_000, 1 * US)

    @property
    def straps(self) -> Mapping[str, bool]:
        return dict(zip(self.STRAP_PINS, LEDEN_BY_CHANNELS[self._channels], strict=True))

    @property
    def startup(self) -> Wait:
        return Wait(max(self._soft_start_ms, self.config.timing.startup_ms, MIN_EN_LOW_MS) * MS)

    @property
    def latch_delay_ns(self) -> float:
        return LATCH_CLOCKS / self._switching_khz * MS * (1 + LATCH_TOLERANCE)

    @property
    def min_reset_ns(self) -> float:
        return max(MIN_EN_LOW_MS, self._discharge_ms) * MS

    @property
    def sync_waveform(self) -> Waveform | None:
        if not (sync := self.config.sync):
            return None
        counter = Counter(sync.resolution_ns)
        ticks = max(round(counter.period_ticks(sync.frequency_hz)), 1)
        return Waveform(counter.ns(ticks), counter.ns(ticks // 2))

    def explain(self, fault: str, together: Set[str]) -> str:
        if len(together) > 1:
            return CAUSES["fail1", True]
        if self.FAULT_PINS.keys() <= self.config.pins.keys():
            return CAUSES[fault, False]
        return (
            f"{CAUSES[fault, False]}; or, as only this pin is wired, an open string or low supply"
        )

    @property
    def _channels(self) -> int:
        if self.given("strings"):
            return int(self.value("strings"))
        return max(self._selectable_channels())

    def _selectable_channels(self) -> list[int]:
        ties = [pin and pin.tied for pin in map(self.config.pins.get, self.STRAP_PINS)]
        return [
            channels
            for channels, levels in LEDEN_BY_CHANNELS.items()
            if all(tie in (None, level) for tie, level in zip(ties, levels, strict=True))
        ]

    @property
    def _topology(self) -> str:
        return str(self.config.board.get("topology", "buck-boost"))

    @property
    def _oscillator_khz(self) -> float:
        rrt_kohm = self.value("rrt_kohm")
        return 8100 / rrt_kohm * interpolate(OSCILLATOR_CORRECTION, rrt_kohm)

    @property
    def _switching_khz(self) -> float:
        sync = self.sync_waveform
        return MS / sync.period_ns if sync else self._oscillator_khz

    @property
    def _soft_start_ms(self) -> float:
        return self.value("css_uf") * 3.3 / 5 * 1000

    @property
    def _discharge_ms(self) -> float:
        if self._topology == "boost":
            return 0
        output_v = self.max_output_v(MAX_LED_PIN_V) or TYPICAL_OUTPUT_V
        # The current is stated for 20 V only, and is lower below that.
        discharge_ma = DISCHARGE_MA * min(output_v / TYPICAL_OUTPUT_V, 1)
        if self.given("idisc_ma"):
            discharge_ma = self.value("idisc_ma")
        return 3 * output_v * self.value("cout_uf") / (4 * discharge_ma)

    def problems(self) -> Iterator[Problem]:
        selectable = self._selectable_channels()
        if self._channels not in selectable:
            yield Problem(
                "board.strings",
                f"LEDEN1 and LEDEN2, as wired, select {' or '.join(map(str, selectable))} "
                f"channels, not {self._channels}; count ganged channels one by one, or correct "
                "pins.leden1 and pins.leden2",
            )
        yield from self._sync_problems()
        yield from self.pwm_delay_problems(
            MIN_PWM_LOW_CLOCKS / self._switching_khz, "stops the chip"
        )

    def _sync_problems(self) -> Iterator[Problem]:
        if not (sync := self.config.sync) or not (waveform := self.sync_waveform):
            return
        if not self.given("rrt_kohm"):
            yield Problem("board.rrt_kohm", "missing; SYNC is checked against it, so add it")
            return
        low_hz = 1000 * max(SYNC_RANGE_KHZ[0], 0.8 * self._oscillator_khz)
        high_hz = 1000 * min(SYNC_RANGE_KHZ[1], 1.2 * self._oscillator_khz)
        frequency_hz, share = SECOND / waveform.period_ns, waveform.fraction
        if controller := controller_for(sync):
            usual = controller.usual(waveform)
            frequency_hz, share = (
                (SECOND / usual.period.least, usual.light.least) if usual else (0, 0)
            )
        if not low_hz <= frequency_hz <= high_hz:
            yield Problem(
                "sync.frequency_hz",
                f"comes out as {frequency_hz:.0f} Hz, but SYNC must be within 20% of the "
                f"oscillator and within 200 to 2200 kHz; use {low_hz:.0f} to {high_hz:.0f}",
            )
        elif not 0.4 <= share <= 0.6:
            yield Problem(
                "sync.clock_hz" if controller else "sync.resolution_ns",
                "too coarse for a duty of 40 to 60%; use a faster counter",
            )

    def review(self) -> Review:
        review = Review({"channels": self._channels})
        self._review_timing(review)
        output_v = self._review_output(review)
        spread_v = self.review_vf_spread(
            review, MIN_SHORT_DETECTION_V - MAX_LED_PIN_V, "a false LED short (fail2)"
        )
        if self.given("riset_kohm"):
            channel_ma = review.note("led_current_ma", 5000 / self.value("riset_kohm"))
            if channel_ma > MAX_CURRENT_MA:
                review.warnings.append(
                    f"{channel_ma:.0f} mA is above the absolute maximum of {MAX_CURRENT_MA} mA: "
                    "expect damage. Raise riset_kohm."
                )
            if channel_ma > SHORTEST_PULSE_UP_TO_MA:
                review.warnings.append(
                    f"The 1 µs pulse is specified up to {SHORTEST_PULSE_UP_TO_MA} mA: expect "
                    "uneven light at the lowest levels, and no fault flag. Raise riset_kohm, or "
                    "set brightness.floor_percent."
                )
            if output_v and self.given("vin_v", "inductor_uh", "rrt_kohm"):
                self._review_coil(review, output_v, channel_ma * 1.05 * self._channels / 1000)
            if self.given("vin_v", "rrt_kohm"):
                self._review_dissipation(review, channel_ma, spread_v)
        unstated = [
            pin for pin, high in self.straps.items() if high and pin not in self.config.pins
        ]
        if unstated:
            review.warnings.append(
                f"{self._channels} channels need {' and '.join(unstated)} high. Left open, an "
                "unused channel reads as an open string (fail1 and fail2). State it under [pins]."
            )
        return review

    def _review_timing(self, review: Review) -> None:
        if self.given("rrt_kohm"):
            review.note("oscillator_khz", self._oscillator_khz)
            review.note("latch_delay_ms", LATCH_CLOCKS / self._switching_khz)
        if self.config.sync:
            review.note("sync_khz", self._switching_khz)
        if self.given("rrt_kohm", "csscg_nf"):
            spread_khz = 750 / (self.value("csscg_nf") * self.value("rrt_kohm"))
            low_khz, high_khz = SPREAD_RANGE_KHZ
            if not low_khz <= review.note("spread_spectrum_khz", spread_khz) <= high_khz:
                review.warnings.append(
                    f"Spread spectrum at {spread_khz:.2f} kHz is outside {low_khz} to {high_khz} "
                    "kHz: expect more noise, and no fault flag. Change csscg_nf."
                )
        if self.given("css_uf"):
            review.note("soft_start_ms", self._soft_start_ms)
            if not 0.047 <= self.value("css_uf") <= 0.47:
                review.warnings.append(
                    "Keep css_uf within 0.047 to 0.47. With less, expect overshoot at start "
                    "(fail1); with more, reverse current at power-off can damage the chip."
                )
        if self.given("cout_uf") and self._discharge_ms:
            review.note("discharge_ms", self._discharge_ms)
        if self._topology == "boost" and "reset_ms" not in self.config.timing.model_fields_set:
            review.warnings.append(
                "The chip cannot discharge a boost board's output: expect flicker after a quick "
                "restart. Set timing.reset_ms to the time that VOUT takes to fall."
            )

    def _review_output(self, review: Review) -> float | None:
        output_v = self.max_output_v(MAX_LED_PIN_V)
        divider = None
        if self.given("rovp1_kohm", "rovp2_kohm"):
            divider = 1 + self.value("rovp2_kohm") / self.value("rovp1_kohm")
            review.note("overvoltage_v", OVP_V * divider)
            if MAX_OVP_V * divider > MAX_OUTPUT_V:
                review.warnings.append(
                    f"An open string can drive VOUT to {MAX_OVP_V * divider:.1f} V, past the "
                    f"{MAX_OUTPUT_V} V that the LED pins bear. Lower rovp2_kohm."
                )
        if not output_v:
            return None
        if review.note("output_voltage_v", output_v) > MAX_OUTPUT_V:
            review.warnings.append(
                f"The strings need {output_v:.1f} V and the chip bears {MAX_OUTPUT_V} V: expect "
                "over-voltage (fail1), or damage. Put fewer LEDs in series."
            )
        if self.given("rovp1_kohm"):
            least_kohm = self.value("rovp1_kohm") * (output_v / MIN_OVP_V - 1)
            review.note("rovp2_min_kohm", least_kohm)
            if divider and review.note("overvoltage_margin_v", MIN_OVP_V * divider - output_v) <= 0:
                review.warnings.append(
                    f"The strings need {output_v:.1f} V and over-voltage can trip at "
                    f"{MIN_OVP_V * divider:.1f} V: expect a false open string (fail1 and fail2). "
                    f"Raise rovp2_kohm above {least_kohm:.1f}."
                )
        if divider and output_v / divider <= SCP_V:
            review.warnings.append(
                f"The OVP pin stays under {SCP_V} V: expect a false short circuit (fail2). "
                "Lower rovp2_kohm."
            )
        if self.given("vin_v"):
            rise_v = output_v - self.value("vin_v")
            if {"boost": rise_v <= 0, "buck": rise_v >= 0}.get(self._topology):
                review.warnings.append(
                    f"A {self._topology} converter cannot give {output_v:.1f} V from "
                    f"{self.value('vin_v'):g} V: expect fail2. Use buck-boost, or other strings."
                )
                return None
        return output_v

    def _review_coil(self, review: Review, output_v: float, output_a: float) -> None:
        input_v, inductor_uh = self.value("vin_v"), self.value("inductor_uh")
        current_gain, ripple_v = {
            "boost": (output_v / input_v, input_v * (output_v - input_v) / output_v),
            "buck-boost": (1 + output_v / input_v, input_v * output_v / (input_v + output_v)),
            "buck": (1, output_v * (input_v - output_v) / input_v),
        }[self._topology]
        switching_mhz = self._switching_khz / 1000
        average_a = current_gain * output_a / (self.value("efficiency_percent") / 100)
        peak_a = average_a + ripple_v / (inductor_uh * switching_mhz) / 2
        review.note("peak_coil_current_a", peak_a)
        efficiency = self.value("efficiency_percent") / 100
        most_uh = 12 * input_v**2 * efficiency / (output_v * output_a * switching_mhz)
        if input_v <= VREG_V and inductor_uh >= most_uh:
            review.warnings.append(
                f"At {input_v:g} V the coil is too large: expect too little LED current. Keep "
                f"inductor_uh below {most_uh:.1f}."
            )
        limit_mohm = review.note("rcs_max_mohm", MIN_OCP_MV / peak_a)
        if not self.given("rcs_mohm"):
            return
        if peak_a > (
            limit_a := review.note("current_limit_a", MIN_OCP_MV / self.value("rcs_mohm"))
        ):
            review.warnings.append(
                f"The coil peaks at {peak_a:.2f} A and the limit can be {limit_a:.2f} A: expect "
                f"over-current (fail1). Keep rcs_mohm below {limit_mohm:.0f}."
            )
        sensed_v = output_v * self.value("rcs_mohm") / 1000
        least_uh, most_uh = sensed_v / (0.63 * switching_mhz), sensed_v / 0.05
        if not least_uh < inductor_uh < most_uh:
            review.warnings.append(
                "The current loop can be unstable: expect irregular switching, or over-current "
                f"(fail1). Keep inductor_uh within {least_uh:.1f} to {most_uh:.1f}."
            )

    def _review_dissipation(self, review: Review, channel_ma: float, spread_v: float) -> None:
        lost_w = dissipation_w(
            supply_v=self.value("vin_v"),
            gates_pf=self.value("ciss_pf") * (2 if self._topology == "buck-boost" else 1),
            switching_khz=self._switching_khz,
            led_pin_v=LED_PIN_V,
            channels=self._channels,
            spread_v=spread_v,
            channel_ma=channel_ma,
        )
        review.note("dissipation_w", lost_w)
        rise_c = review.note("temperature_rise_c", lost_w * self.value("theta_ja_c_per_w"))
        if (junction_c := self.value("ambient_c") + rise_c) > MAX_JUNCTION_C:
            review.warnings.append(
                f"The junction can reach {junction_c:.0f} °C, above {MAX_JUNCTION_C} °C: expect "
                "thermal shutdown, which raises no flag. Lower the current or the Vf spread."
            )
