"""The BD81A76EFV-M, with its FAIL pins pulled up to VREG."""

from itertools import pairwise
from math import inf

from ledbld.backend.sim.model import ChipModel, Count
from ledbld.base.clock import MS, US, Clock
from ledbld.config.schema import PanelConfig

CHANNELS = {(False, False): 6, (True, False): 5, (False, True): 4, (True, True): 1}
RT_COEFFICIENT = ((3.6, 0.9), (3.9, 0.91), (10, 0.96), (18, 0.98), (27, 1.0), (41, 1.01))
COLLAPSES_THE_OUTPUT = {"output-short", "diode-open"}
LED_PIN_V = 1
DIODE_V = 0.4
STOPS_SWITCHING = {"over-current", "over-voltage"}


class Bd81a76Model(ChipModel):
    """An output in `outputs` is True while it signals a fault, which for FAIL is low."""

    PARTS = ("BD81A76EFV-M",)
    INPUTS = ("en", "pwm", "sync", "leden1", "leden2")

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._regulator = Count(clock, self.update)
        self._soft_start = Count(clock, self.update)
        self._led_short = Count(clock, self.update)
        self._short_circuit = Count(clock, self.update)
        self._pwm_low = Count(clock, self._on_long_low)
        self._latches: set[str] = set()
        self._en_fell_ns = -inf
        self._ganged = self.board("channels_per_string", 1)
        strapped = self._strapped_channels() / self._ganged
        self._wired = round(self.board("strings", strapped) * self._ganged)
        self._left_at_v = 0.0
        self.evolve()

    def strapped_high(self, role: str) -> bool:
        wired = self.board("strings", 6) * self.board("channels_per_string", 1)
        return (role == "leden1" and wired in (5, 1)) or (role == "leden2" and wired in (4, 1))

    def _strapped_channels(self) -> int:
        return CHANNELS[self.high("leden1"), self.high("leden2")]

    @property
    def _oscillator_khz(self) -> float:
        rrt_kohm = self.board("rrt_kohm", 27)
        (low_kohm, low), (high_kohm, high) = next(
            pair for pair in pairwise(RT_COEFFICIENT) if rrt_kohm <= pair[1][0]
        )
        coefficient = low + (high - low) * (rrt_kohm - low_kohm) / (high_kohm - low_kohm)
        return 81e5 / (rrt_kohm * 1000) * coefficient

    def judge(self) -> None:
        if self.fell("en"):
            self._en_fell_ns, self._left_at_v = self.clock.now_ns(), self.string_v(20)
            at_limit = "led-open" in self._latches or "over-voltage" in self.causes
            if at_limit and self._overvoltage_v:
                self._left_at_v = self._overvoltage_v
        if not self.high("en"):
            return
        if self.rose("en"):
            self._judge_restart(low_ms=(self.clock.now_ns() - self._en_fell_ns) / MS)
        if self.changed("leden1") or self.changed("leden2"):
            self.violate("leden-changed", "LEDEN changed while the chip ran")
        self.judge_pulses("pwm", 1 * US, 100, 20_000)
        if self.config.sync:
            self._judge_sync()

    def _judge_restart(self, low_ms: float) -> None:
        if low_ms < 2:
            self.violate("en-low-time", f"EN was low for {low_ms:.2f} ms, under 2 ms")
        if self.config.board.get("topology") != "boost":
            charge_uc = self._left_at_v * self.board("cout_uf", 40)
            if low_ms < (needed_ms := 3 * charge_uc / (4 * self.board("idisc_ma", 76))):
                self.violate("discharge-time", f"EN was low for {low_ms:.2f} of {needed_ms:.2f} ms")
        if self._strapped_channels() > self._wired:
            self.violate("unused-channel", "LEDEN enables a channel that has no string")

    def _judge_sync(self) -> None:
        sync = self.pins["sync"]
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

    def evolve(self) -> None:
        causes, latches = set(self.causes), self._latches
        powered = self.high("supply") and self.high("en") and "undervoltage" not in causes
        if not powered:
            latches.clear()
        sync, duty = self.pins["sync"], self.pins["pwm"].duty
        clock_ns = sync.period_ns if sync.pulsed else MS / self._oscillator_khz

        self._regulator.run(1 if powered else None, 1 * MS)
        self._pwm_low.run(1 if powered and not duty else None, 32_768 * clock_ns)
        awake = powered and "thermal" not in causes and not self._pwm_low.done
        self._soft_start.run(1 if awake else None, self.board("css_uf", 0.1) * 3.3 / 5e-6 * 1000)
        ready = self._soft_start.done and "short-circuit" not in latches
        collapsed = bool(causes & COLLAPSES_THE_OUTPUT)
        self._short_circuit.run(1 if ready and collapsed else None, 32_770 * clock_ns)
        # The count is taken to survive the PWM's low phase. The datasheet does not say.
        self._led_short.run(duty if ready and "led-short" in causes else None, 32_770 * clock_ns)

        channels = self._strapped_channels()
        if awake and causes & STOPS_SWITCHING:
            latches.add("converter")
        if ready and ("led-open" in causes or channels > self._wired):
            latches |= {"converter", "led-open"}
        if self._led_short.done:
            latches.add("led-short")
        if self._short_circuit.done:
            latches.add("short-circuit")

        # Without VREG the pull-ups have no supply, and both pins read low.
        self.outputs = {
            "fail1": not self._regulator.done or "converter" in latches,
            "fail2": not self._regulator.done or bool(latches - {"converter"}),
        }
        lost = len(latches & {"led-open", "led-short"}) * self._ganged
        lit_channels = max(min(channels - lost, self._wired), 0)
        lit = ready and not collapsed and not causes & STOPS_SWITCHING
        channel_ma = 5000 / self.board("riset_kohm", 100)
        self.led_current_ma = lit_channels * channel_ma * duty if lit else 0.0
        self.output_v = self._output_v(converting=lit, at_limit=ready and "over-voltage" in causes)

    def _output_v(self, converting: bool, at_limit: bool) -> float:
        window = self.config.vout
        regulated_v = self.string_v((window.min_v + window.max_v) / 2 if window else 20)
        if at_limit:
            return self._overvoltage_v or 40
        if converting:
            return regulated_v + LED_PIN_V * ("leds_in_series" in self.config.board)
        # A boost's coil and diode go on conducting. On the other boards VDISC empties the output.
        fed = self.high("supply") and not self.causes.keys() & COLLAPSES_THE_OUTPUT
        boost = self.config.board.get("topology") == "boost"
        return max(self.board("vin_v", 0) - DIODE_V, 0) if boost and fed else 0

    @property
    def _overvoltage_v(self) -> float | None:
        if not self.config.board.keys() >= {"rovp1_kohm", "rovp2_kohm"}:
            return None
        return 2 * (1 + self.board("rovp2_kohm", 0) / self.board("rovp1_kohm", 0))
