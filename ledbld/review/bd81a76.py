"""The rules and the design formulas for a BD81A76EFV-M on its board."""

from collections.abc import Iterator
from math import floor

from ledbld.base.clock import MS, SECOND
from ledbld.chips.bd81a76 import (
    LATCH_CLOCKS,
    LED_PIN_V,
    LOGIC_HIGH_V,
    MAX_CURRENT_MA,
    MAX_JUNCTION_C,
    MAX_LED_PIN_V,
    MAX_OCP_MV,
    MAX_OUTPUT_V,
    MAX_OVP_V,
    MAX_SUPPLY_CURRENT_A,
    MIN_EN_LOW_MS,
    MIN_OCP_MV,
    MIN_OVP_V,
    MIN_PWM_LOW_CLOCKS,
    MIN_SHORT_DETECTION_V,
    OVP_V,
    PRE_BOOST_V,
    SCP_V,
    SHORT_DETECTION_V,
    SHORTEST_PULSE_UP_TO_MA,
    SPREAD_RANGE_KHZ,
    SYNC_RANGE_KHZ,
    VREG_V,
    Bd81a76,
)
from ledbld.controllers.catalog import controller_for
from ledbld.review.design import Design, Order, Problem, Review


def dissipation_w(
    *,
    supply_v: float,
    gates_pf: float,
    switching_khz: float,
    led_pin_v: float,
    channels: float,
    ganged: float,
    spread_v: float,
    channel_ma: float,
) -> float:
    gates_w = gates_pf * 1e-12 * VREG_V**2 * switching_khz * 1e3
    sinks_w = (led_pin_v * channels + spread_v * (channels - ganged)) * channel_ma / 1000
    return MAX_SUPPLY_CURRENT_A * supply_v + gates_w + sinks_w


class Bd81a76Design(Design[Bd81a76]):
    def problems(self) -> Iterator[Problem]:
        selectable = self.chip.selectable_channels()
        if self.chip.channels not in selectable:
            yield Problem(
                "board.strings",
                f"LEDEN1 and LEDEN2, as wired, select {' or '.join(map(str, selectable))} "
                f"channels, not {self.chip.channels}; correct board.channels_per_string, or "
                "pins.leden1 and pins.leden2",
            )
        yield from self._sync_problems()
        yield from self.pwm_delay_problems(
            MIN_PWM_LOW_CLOCKS / self.chip.switching_khz, "stops the chip"
        )

    def _sync_problems(self) -> Iterator[Problem]:
        if not (sync := self.config.sync) or not (waveform := self.chip.sync_waveform):
            return
        if not self.given("rrt_kohm"):
            yield Problem("board.rrt_kohm", "missing; SYNC is checked against it, so add it")
            return
        low_hz, high_hz = self._sync_range_hz()
        frequency_hz, share = SECOND / waveform.period_ns, waveform.fraction
        if sync.controller:
            usual = controller_for(sync).usual(waveform)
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
                "sync.clock_hz" if sync.controller else "sync.resolution_ns",
                "too coarse for a duty of 40 to 60%; use a faster counter",
            )

    def _sync_range_hz(self) -> tuple[float, float]:
        (low_khz, high_khz), own_khz = SYNC_RANGE_KHZ, self.chip.oscillator_khz
        return 1000 * max(low_khz, 0.8 * own_khz), 1000 * min(high_khz, 1.2 * own_khz)

    def order(self) -> Order:
        chip = self.chip
        discharge_ms = chip.discharge_from_ms(chip.running_output_v)
        return Order(
            least_reset_ns={
                "en-low-time": MIN_EN_LOW_MS * MS,
                "discharge-time": discharge_ms * MS,
            },
            longest_low_ns={"pwm-low": MIN_PWM_LOW_CLOCKS / chip.switching_khz * MS},
            unchanging={"leden-changed": chip.STRAP_PINS},
            sync_hz=self._sync_range_hz() if self.config.sync else None,
        )

    def review(self) -> Review:
        review = Review({"channels": self.chip.channels})
        self._review_timing(review)
        output_v = self._review_output(review)
        spread_v = self.review_vf_spread(
            review, MIN_SHORT_DETECTION_V - MAX_LED_PIN_V, "a false LED short (fail2)"
        )
        if self.given("riset_kohm"):
            channel_ma = 5000 / self.value("riset_kohm")
            review.note("led_current_ma", channel_ma * self.chip.channels_per_string)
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
                self._review_coil(review, output_v, channel_ma * 1.05 * self.chip.channels / 1000)
            if self.given("vin_v", "rrt_kohm"):
                self._review_dissipation(review, channel_ma, spread_v)
        self._review_pins(review)
        if self.chip.topology == "boost":
            self._review_fuse(review)
        return review

    def _review_fuse(self, review: Review) -> None:
        if not self.given("fuse_a"):
            review.warnings.append(
                "On a boost board the chip cannot stop the current into a shorted output or LED "
                "pin: expect damage. Put a fuse before the sense resistor, and set fuse_a."
            )
        elif self.given("rcs_mohm") and self.value("fuse_a") < (
            limit_a := MAX_OCP_MV / self.value("rcs_mohm")
        ):
            review.warnings.append(
                f"The fuse can blow before the chip limits the current, at {limit_a:.2f} A: "
                "expect a dark panel. Raise fuse_a."
            )

    def _review_pins(self, review: Review) -> None:
        self.review_io_voltage(review, "EN, PWM and SYNC", LOGIC_HIGH_V, VREG_V)
        pins = self.config.pins
        high = [role for role, level in self.chip.straps.items() if level]
        if driven := [role for role in high if role in pins and pins[role].tied is None]:
            review.warnings.append(
                f"{' and '.join(driven)} must be high before EN rises, but is rated below VREG, "
                'which is off until then: expect damage. Strap it to VREG, and write "tied-high".'
            )
        if unstated := [role for role in high if role not in pins]:
            review.warnings.append(
                f"{self.chip.channels} channels need {' and '.join(unstated)} high. Left open, an "
                "unused channel reads as an open string (fail1 and fail2). State it under [pins]."
            )

    def _review_timing(self, review: Review) -> None:
        if self.given("rrt_kohm"):
            review.note("oscillator_khz", self.chip.oscillator_khz)
            review.note("latch_delay_ms", LATCH_CLOCKS / self.chip.switching_khz)
        if self.config.sync:
            review.note("sync_khz", self.chip.switching_khz)
        if self.given("rrt_kohm", "csscg_nf"):
            spread_khz = 750 / (self.value("csscg_nf") * self.value("rrt_kohm"))
            low_khz, high_khz = SPREAD_RANGE_KHZ
            if not low_khz <= review.note("spread_spectrum_khz", spread_khz) <= high_khz:
                review.warnings.append(
                    f"Spread spectrum at {spread_khz:.2f} kHz is outside {low_khz} to {high_khz} "
                    "kHz: expect more noise, and no fault flag. Change csscg_nf."
                )
        if self.given("css_uf"):
            review.note("soft_start_ms", self.chip.soft_start_ms)
            if not 0.047 <= self.value("css_uf") <= 0.47:
                review.warnings.append(
                    "Keep css_uf within 0.047 to 0.47. With less, expect overshoot at start "
                    "(fail1); with more, reverse current at power-off can damage the chip."
                )
        if self.given("cout_uf") and self.chip.discharge_ms:
            review.note("discharge_ms", self.chip.discharge_ms)
        if self.chip.topology == "boost" and self.config.timing.reset_ms is None:
            review.warnings.append(
                "The chip cannot discharge a boost board's output: expect flicker after a quick "
                "restart. Set timing.reset_ms to the time that VOUT takes to fall."
            )

    def _review_output(self, review: Review) -> float | None:
        output_v = self.chip.max_output_v(MAX_LED_PIN_V)
        if divider := self.chip.divider:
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
        if divider:
            self._review_pre_boost(review, PRE_BOOST_V * divider, output_v)
        if self.given("vin_v"):
            rise_v = output_v - self.value("vin_v")
            if {"boost": rise_v <= 0, "buck": rise_v >= 0}.get(self.chip.topology):
                review.warnings.append(
                    f"A {self.chip.topology} converter cannot give {output_v:.1f} V from "
                    f"{self.value('vin_v'):g} V: expect fail2. Use buck-boost, or other strings."
                )
                return None
        return output_v

    def _review_pre_boost(self, review: Review, boosted_v: float, output_v: float) -> None:
        pin_v = boosted_v - (self.chip.min_string_v() or output_v - MAX_LED_PIN_V)
        if pin_v > SHORT_DETECTION_V:
            review.warnings.append(
                f"Before the first pulse the chip boosts to {boosted_v:.1f} V, which puts "
                f"{pin_v:.1f} V on the LED pins, above {SHORT_DETECTION_V} V: expect a false LED "
                "short (fail2). Lower rovp2_kohm."
            )

    def _review_coil(self, review: Review, output_v: float, output_a: float) -> None:
        input_v, inductor_uh = self.value("vin_v"), self.value("inductor_uh")
        current_gain, ripple_v = {
            "boost": (output_v / input_v, input_v * (output_v - input_v) / output_v),
            "buck-boost": (1 + output_v / input_v, input_v * output_v / (input_v + output_v)),
            "buck": (1, output_v * (input_v - output_v) / input_v),
        }[self.chip.topology]
        switching_mhz, slowest_mhz = self.chip.switching_khz / 1000, self.chip.slowest_khz / 1000
        efficiency = self.value("efficiency_percent") / 100
        typical_a, peak_a = (
            current_gain * output_a / efficiency + ripple_v / (inductor_uh * each_mhz) / 2
            for each_mhz in (switching_mhz, slowest_mhz)
        )
        review.note("typical_coil_peak_a", typical_a)
        review.note("peak_coil_current_a", peak_a)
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
                f"At the slowest oscillator the coil peaks at {peak_a:.2f} A, and the limit can be "
                f"{limit_a:.2f} A: expect over-current (fail1). Keep rcs_mohm below "
                f"{floor(limit_mohm)}."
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
            gates_pf=self.value("ciss_pf") * (2 if self.chip.topology == "buck-boost" else 1),
            switching_khz=self.chip.switching_khz,
            led_pin_v=LED_PIN_V,
            channels=self.chip.channels,
            ganged=self.chip.channels_per_string,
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
