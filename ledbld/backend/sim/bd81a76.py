"""Model of the BD81A76EFV-M."""

from itertools import pairwise
from math import inf

from ledbld.backend.sim.model import ChipModel, Counter
from ledbld.base.clock import MS, US, Clock
from ledbld.config.constants import Role
from ledbld.config.schema import PanelConfig

# The number of enabled channels for each (LEDEN1, LEDEN2).
CHANNELS = {(False, False): 6, (True, False): 5, (False, True): 4, (True, True): 1}
# The oscillator's correction coefficient, as (RRT in kilohms, coefficient).
RT_COEFFICIENT = ((3.6, 0.9), (3.9, 0.91), (10, 0.96), (18, 0.98), (27, 1.0), (41, 1.01))
OUTPUT_COLLAPSING_FAULTS = {"output-short", "diode-open"}
LED_PIN_V = 1
DIODE_V = 0.4
CONVERTER_STOPPING_FAULTS = {"over-current", "over-voltage"}


class Bd81a76Model(ChipModel):
    """The chip, with its FAIL pins pulled up to VREG.

    An entry in `outputs` is True while that pin signals a fault, that is, while it is low.
    """

    PARTS = ("BD81A76EFV-M",)
    INPUTS = (Role.EN, Role.PWM, Role.SYNC, Role.LEDEN1, Role.LEDEN2)

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._regulator = Counter(clock, self.update)
        self._soft_start = Counter(clock, self.update)
        self._led_short = Counter(clock, self.update)
        self._short_circuit = Counter(clock, self.update)
        self._pwm_low = Counter(clock, self._on_long_low)
        self._latches: set[str] = set()
        self._en_fell_ns = -inf
        self._ganged = self.board("channels_per_string", 1)
        strapped = self._strapped_channels() / self._ganged
        self._wired_channels = round(self.board("strings", strapped) * self._ganged)
        self._shutdown_v = 0.0
        self.update_state()

    def strapped_high(self, role: Role) -> bool:
        wired = self.board("strings", 6) * self.board("channels_per_string", 1)
        return wired in {Role.LEDEN1: (5, 1), Role.LEDEN2: (4, 1)}.get(role, ())

    def _strapped_channels(self) -> int:
        return CHANNELS[self.high(Role.LEDEN1), self.high(Role.LEDEN2)]

    @property
    def _oscillator_khz(self) -> float:
        rrt_kohm = self.board("rrt_kohm", 27)
        (low_kohm, low), (high_kohm, high) = next(
            pair for pair in pairwise(RT_COEFFICIENT) if rrt_kohm <= pair[1][0]
        )
        coefficient = low + (high - low) * (rrt_kohm - low_kohm) / (high_kohm - low_kohm)
        return 81e5 / (rrt_kohm * 1000) * coefficient

    def check_rules(self) -> None:
        if self.fell(Role.EN):
            self._en_fell_ns, self._shutdown_v = self.clock.now_ns(), self.string_v(20)
            at_limit = "led-open" in self._latches or "over-voltage" in self.faults
            if at_limit and self._overvoltage_v:
                self._shutdown_v = self._overvoltage_v
        if not self.high(Role.EN):
            return
        if self.rose(Role.EN):
            self._check_restart(low_ms=(self.clock.now_ns() - self._en_fell_ns) / MS)
        if self.changed(Role.LEDEN1) or self.changed(Role.LEDEN2):
            self.violate("leden-changed", "LEDEN changed while the chip ran")
        self.check_pulses(Role.PWM, 1 * US, 100, 20_000)
        if self.config.sync:
            self._check_sync()

    def _check_restart(self, low_ms: float) -> None:
        """Checks the rules for a rising edge of EN, which has been low for `low_ms`."""
        if low_ms < 2:
            self.violate("en-low-time", f"EN was low for {low_ms:.2f} ms, under 2 ms")
        if self.config.board.get("topology") != "boost":
            charge_uc = self._shutdown_v * self.board("cout_uf", 40)
            if low_ms < (needed_ms := 3 * charge_uc / (4 * self.board("idisc_ma", 76))):
                self.violate("discharge-time", f"EN was low for {low_ms:.2f} of {needed_ms:.2f} ms")
        if self._strapped_channels() > self._wired_channels:
            self.violate("unused-channel", "LEDEN enables a channel that has no string")

    def _check_sync(self) -> None:
        sync = self.pins[Role.SYNC]
        if not sync.pulsed:
            self.violate("sync-stopped", "SYNC is still while EN is high")
            return
        sync_khz = MS / sync.period_ns
        if not (200 <= sync_khz <= 2200 and 0.8 <= sync_khz / self._oscillator_khz <= 1.2):
            self.violate("sync-frequency", f"SYNC runs at {sync_khz:.0f} kHz")
        if not 0.4 <= sync.duty <= 0.6:
            self.violate("sync-duty", f"SYNC is high for {sync.duty:.0%} of its period")

    def _on_long_low(self) -> None:
        self.violate("pwm-low", "PWM was low for 32,768 clocks with EN high")
        self.update()

    def update_state(self) -> None:
        faults, latches = set(self.faults), self._latches
        powered = self.high(Role.SUPPLY) and self.high(Role.EN) and "undervoltage" not in faults
        if not powered:
            latches.clear()
        sync, duty = self.pins[Role.SYNC], self.pins[Role.PWM].duty
        clock_ns = sync.period_ns if sync.pulsed else MS / self._oscillator_khz

        self._regulator.run(1 if powered else None, 1 * MS)
        self._pwm_low.run(1 if powered and not duty else None, 32_768 * clock_ns)
        running = powered and "thermal" not in faults and not self._pwm_low.done
        self._soft_start.run(1 if running else None, self.board("css_uf", 0.1) * 3.3 / 5e-6 * 1000)
        ready = self._soft_start.done and "short-circuit" not in latches
        collapsed = bool(faults & OUTPUT_COLLAPSING_FAULTS)
        self._short_circuit.run(1 if ready and collapsed else None, 32_770 * clock_ns)
        # Assumes that the counter keeps its value while PWM is low. The datasheet does not say.
        self._led_short.run(duty if ready and "led-short" in faults else None, 32_770 * clock_ns)

        channels = self._strapped_channels()
        if running and faults & CONVERTER_STOPPING_FAULTS:
            latches.add("converter")
        if ready and ("led-open" in faults or channels > self._wired_channels):
            latches |= {"converter", "led-open"}
        if self._led_short.done:
            latches.add("led-short")
        if self._short_circuit.done:
            latches.add("short-circuit")

        # Without VREG the pull-ups have no supply, and both pins read low.
        self.outputs = {
            Role.FAIL1: not self._regulator.done or "converter" in latches,
            Role.FAIL2: not self._regulator.done or bool(latches - {"converter"}),
        }
        lost = len(latches & {"led-open", "led-short"}) * self._ganged
        active_channels = max(min(channels - lost, self._wired_channels), 0)
        leds_on = ready and not collapsed and not faults & CONVERTER_STOPPING_FAULTS
        channel_ma = 5000 / self.board("riset_kohm", 100)
        self.led_current_ma = active_channels * channel_ma * duty if leds_on else 0.0
        self.output_v = self._output_v(leds_on, at_limit=ready and "over-voltage" in faults)

    def _output_v(self, converting: bool, at_limit: bool) -> float:
        """Returns VOUT. `at_limit` means that the overvoltage protection is clamping it."""
        window = self.config.vout
        regulated_v = self.string_v((window.min_v + window.max_v) / 2 if window else 20)
        if at_limit:
            return self._overvoltage_v or 40
        if converting:
            return regulated_v + LED_PIN_V * ("leds_in_series" in self.config.board)
        # A boost converter's inductor and diode keep conducting. In the other topologies, VDISC
        # discharges the output.
        supplied = self.high(Role.SUPPLY) and not self.faults.keys() & OUTPUT_COLLAPSING_FAULTS
        boost = self.config.board.get("topology") == "boost"
        return max(self.board("vin_v", 0) - DIODE_V, 0) if boost and supplied else 0

    @property
    def _overvoltage_v(self) -> float | None:
        """The overvoltage threshold, or None if the OVP divider is not configured."""
        if not self.config.board.keys() >= {"rovp1_kohm", "rovp2_kohm"}:
            return None
        return 2 * (1 + self.board("rovp2_kohm", 0) / self.board("rovp1_kohm", 0))
