"""The host's outputs to one chip, addressed by the role of the chip's pin."""

from contextlib import closing, suppress
from functools import partial

from ledbld.backend.port_set import PortSet
from ledbld.backend.ports import DeviceError, NodeSupply, OutputBoard, RejectedWriteError
from ledbld.base.clock import Clock
from ledbld.base.warn_once import WarnOnce
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Pin
from ledbld.output.dimming_warnings import configured_warnings, dimming_warnings
from ledbld.output.modulation import NoRealTimesError, configured_mixer, modulator_for
from ledbld.output.pwm_channel import PwmChannelOutput
from ledbld.policy.dimmer import Drive, Mixer
from ledbld.policy.waveform import NoWaveformError, Waveform


class Pins:
    """A chip's GPIO lines, PWM channels and DAC.

    If the configuration has no `pins.supply`, the backlight node's supply serves as that line.

    `mixer` is built for the configured PWM controller at first, and for the detected one after
    `open`.
    """

    def __init__(self, name: str, chip: Chip, board: OutputBoard, clock: Clock) -> None:
        self._chip = chip
        self._board = board
        self._clock = clock
        self.mixer = configured_mixer(chip)
        # The daemon has already logged these warnings at start-up.
        self._warn = WarnOnce(name, configured_warnings(chip))
        self._mixer_key: object = None
        config = chip.config
        self._pins: dict[Role, Pin | NodeSupply] = {**chip.output_pins}
        lines = {role: partial(board.open_output, role, pin) for role, pin in self._pins.items()}
        pwms = {role: partial(board.open_pwm, role, pwm) for role, pwm in chip.pwm_channels.items()}
        dacs = {Role.DAC: partial(board.open_dac, config.analog)} if config.analog else {}
        self._lines, self._pwms, self._dacs = PortSet(lines), PortSet(pwms), PortSet(dacs)
        self._port_sets = (self._lines, self._pwms, self._dacs)
        self._levels: dict[Role, bool] = {}
        self._had_error = self._has_node_supply = False
        self._dac_code: int | None = None
        self.pwm: PwmChannelOutput | None = None
        self.sync: PwmChannelOutput | None = None

    def open(self) -> None:
        """Opens any ports that are not open yet and reads their state, without changing a pin."""
        config = self._chip.config
        self._board.check_pins_are_free(config.pwm)
        if supply := self._new_node_supply():
            self._adopt(supply)
        errors = [error for port_set in self._port_sets for error in port_set.reopen()]
        if self._had_error:
            self.resync()
        self._levels = {role: self._read(role) for role in self._lines.ports}
        if errors:
            raise errors[0]
        if config.pwm:
            port = self._pwms.ports[self._chip.dimming_pin]
            # A write from before an I/O error may not have reached the pin yet.
            latched_ns = self.pwm.latched_ns if self.pwm else 0
            self.pwm = PwmChannelOutput(port, config.pwm, self._clock, latched_ns)
            self._update_mixer(self.pwm)
        if config.sync:
            self.sync = PwmChannelOutput(self._pwms.ports[Role.SYNC], config.sync, self._clock)
        if config.analog:
            self._dac_code = self._dacs.ports[Role.DAC].read()

    def check(self) -> None:
        """Raises DeviceError if a port is no longer usable, or is not as it was set."""
        for port_set in self._port_sets:
            port_set.check()
        if supply := self._new_node_supply():
            raise DeviceError(f"{supply} has appeared after the start; load ledbld_bl earlier")
        for role, line in self._lines.ports.items():
            if line.driven and (high := self._read(role)) != self._levels[role]:
                raise DeviceError(
                    f"{role.upper()} ({self._pins[role]}) is {'high' if high else 'low'}, though "
                    "ledbld has not set it so; check its wiring and the supply of its GPIO chip"
                )
        for pwm in filter(None, (self.pwm, self.sync)):
            pwm.check()

    def resync(self) -> None:
        """Stops trusting the lines after an error, so that each is made an output again."""
        self._had_error = True
        for role, line in self._lines.ports.items():
            line.resync()
            with suppress(DeviceError):
                self._levels[role] = self._read(role)

    def close(self) -> None:
        for port_set in self._port_sets:
            port_set.close()

    def level(self, role: Role) -> bool | None:
        """Returns whether a pin is high, or None if the host does not drive it."""
        return self._levels.get(role)

    def set(self, role: Role, high: bool) -> bool:
        """Drives a pin, if it is connected to the host. Returns whether its level changed."""
        if not (line := self._lines.ports.get(role)):
            return False
        changes = self._levels.get(role) != high
        if changes or not line.driven:
            line.write(high != bool(self._pins[role].active_low))
            self._levels[role] = high
        return changes

    def hold(self) -> None:
        """Drives every GPIO line at the level that was read from it."""
        for role, high in self._levels.items():
            self.set(role, high)

    def hold_pwms_low(self, shared_period_ns: int | None = None) -> None:
        """Holds the PWM outputs low, probing an unknown driver first. The chip must be in reset.

        `shared_period_ns` is the period that another panel on the same controller is using, if any.
        """
        if self.pwm and self.pwm.needs_probe and self.mixer.modulator:
            self.pwm.probe(self.mixer.modulator.periods_ns, self._chip.drive_limits)
            self._update_mixer(self.pwm)
        if self.pwm and self.mixer.modulator:
            self.pwm.hold_low(shared_period_ns or self.mixer.modulator.full.period_ns)
            self._update_mixer(self.pwm)
        if self.sync and (sync := self._chip.sync_waveform):
            self.sync.hold_low(sync.period_ns)

    @property
    def drive(self) -> Drive:
        """The current PWM waveform and DAC code."""
        waveform = (self.pwm.waveform or Waveform(0, 0)) if self.pwm else None
        return Drive(waveform, self._dac_code)

    def set_current(self, dac_code: int | None) -> None:
        """Writes a code to the DAC. Does nothing if the code is None."""
        if dac_code is not None:
            self._dacs.ports[Role.DAC].write(dac_code)
            self._dac_code = dac_code

    def apply(self, drive: Drive) -> bool:
        """Writes the DAC code and the waveform. Returns False if that needs a chip restart."""
        pwm, modulator, states = self.pwm, self.mixer.modulator, None
        if pwm and modulator and drive.waveform:
            states = modulator.plan_writes(pwm.written, drive.waveform)
            if states is None:
                return False
        if drive.dac_code != self._dac_code:
            self.set_current(drive.dac_code)
        if pwm:
            try:
                pwm.apply(states or ())
            except RejectedWriteError:
                # A PWM that was found running has not been probed. Restarting the chip probes it.
                if pwm.needs_probe:
                    return False
                raise
        return True

    def _new_node_supply(self) -> NodeSupply | None:
        """Returns the backlight node's supply, if the module offers it, until it is adopted."""
        pwm = self._chip.config.pwm
        return self._board.find_node_supply(pwm) if pwm and not self._has_node_supply else None

    def _adopt(self, supply: NodeSupply) -> None:
        open_supply = partial(self._board.open_output, Role.SUPPLY, supply)
        if Role.SUPPLY in self._chip.config.pins:
            # The module's options, in the initramfs, can be older than that key.
            with closing(open_supply()) as line:
                line.write(True)
        else:
            self._pins[Role.SUPPLY] = supply
            self._lines.add(Role.SUPPLY, open_supply)
        self._has_node_supply = True

    def _read(self, role: Role) -> bool:
        """Returns whether the chip's pin is high."""
        return self._lines.ports[role].read() != bool(self._pins[role].active_low)

    def _update_mixer(self, pwm: PwmChannelOutput) -> None:
        """Rebuilds `mixer`, and logs its warnings, if the controller or polarity has changed."""
        chip, controller = self._chip, pwm.controller
        key = controller, pwm.inverted, pwm.polarity_is_final
        if key == self._mixer_key:
            return
        try:
            self.mixer = Mixer(modulator_for(chip, controller, pwm.inverted), chip.dac)
        except NoRealTimesError as error:
            raise DeviceError(str(error)) from error
        except NoWaveformError as error:
            raise DeviceError(
                f"the PWM controller makes no legal waveform for the {chip.config.chip}; correct "
                "pwm.clock_hz or pwm.resolution_ns"
            ) from error
        self._mixer_key = key
        if pwm.polarity_is_final:
            warnings = dimming_warnings(chip, controller, self.mixer, pwm.inverted)
            for warning in (*pwm.warnings, *warnings):
                self._warn(warning)
