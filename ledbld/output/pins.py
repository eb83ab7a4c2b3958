"""Everything that the host drives on one chip, in terms of the chip's own pins."""

from functools import partial

from ledbld.backend.port_set import PortSet
from ledbld.backend.ports import DeviceError, OutputBoard, RefusedWriteError
from ledbld.base.clock import Clock
from ledbld.base.warn_once import WarnOnce
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.output.dimming_warnings import configured_warnings, dimming_warnings
from ledbld.output.modulation import NoRealTimesError, configured_mixer, modulator_for
from ledbld.output.pwm_channel import PwmChannelOutput
from ledbld.policy.dimmer import Drive, Mixer
from ledbld.policy.waveform import NoWaveformError, Waveform


class Pins:
    """A chip's lines, PWM channels and DAC.

    `mixer` is for the configured PWM at first, and then for the one that is found.
    """

    def __init__(self, name: str, chip: Chip, board: OutputBoard, clock: Clock) -> None:
        self._chip = chip
        self._board = board
        self._clock = clock
        self.mixer = configured_mixer(chip)
        # The daemon has given these at its start.
        self._warn = WarnOnce(name, configured_warnings(chip))
        self._found: object = None
        config = chip.config
        self._pins = chip.output_pins
        self._lines = PortSet(
            {role: partial(board.open_output, role, pin) for role, pin in self._pins.items()}
        )
        self._pwms = PortSet(
            {role: partial(board.open_pwm, role, pwm) for role, pwm in chip.pwm_channels.items()}
        )
        self._dacs = PortSet(
            {Role.DAC: partial(board.open_dac, config.analog)} if config.analog else {}
        )
        self._claims = (self._lines, self._pwms, self._dacs)
        self._levels: dict[Role, bool] = {}
        self._dac_code: int | None = None
        self.pwm: PwmChannelOutput | None = None
        self.sync: PwmChannelOutput | None = None

    def open(self) -> None:
        """Claims what is missing, changing no pin, and reads what each one shows."""
        config = self._chip.config
        self._board.check_pins_are_free(config.pwm)
        errors = [error for claims in self._claims for error in claims.reopen()]
        self._levels = {
            role: line.read() != bool(self._pins[role].active_low)
            for role, line in self._lines.ports.items()
        }
        if errors:
            raise errors[0]
        if config.pwm:
            port = self._pwms.ports[self._chip.dimming_pin]
            # A write from before a failure may still be on its way to the pin.
            latched_ns = self.pwm.latched_ns if self.pwm else 0
            self.pwm = PwmChannelOutput(port, config.pwm, self._clock, latched_ns)
            self._follow_pwm(self.pwm)
        if config.sync:
            self.sync = PwmChannelOutput(self._pwms.ports[Role.SYNC], config.sync, self._clock)
        if config.analog:
            self._dac_code = self._dacs.ports[Role.DAC].read()

    def check(self) -> None:
        for claims in self._claims:
            claims.check()

    def close(self) -> None:
        for claims in self._claims:
            claims.close()

    def level(self, role: Role) -> bool | None:
        """Returns a pin's level, or None for a pin that the host does not drive."""
        return self._levels.get(role)

    def set(self, role: Role, high: bool) -> bool:
        """Returns whether that changed the pin."""
        if not (line := self._lines.ports.get(role)):
            return False
        changes = self._levels.get(role) != high
        if changes or not line.driven:
            line.write(high != bool(self._pins[role].active_low))
            self._levels[role] = high
        return changes

    def hold(self) -> None:
        """Drives every line at the level that it was found at."""
        for role, high in self._levels.items():
            self.set(role, high)

    def rest(self, shared_ns: int | None = None) -> None:
        """Holds the PWMs low, at any period that another panel holds. For a chip in reset."""
        if self.pwm and self.pwm.untried and self.mixer.modulator:
            self.pwm.try_out(self.mixer.modulator.periods_ns, self._chip.limits)
            self._follow_pwm(self.pwm)
        if self.pwm and self.mixer.modulator:
            self.pwm.rest(shared_ns or self.mixer.modulator.full.period_ns)
            self._follow_pwm(self.pwm)
        if self.sync and (sync := self._chip.sync_waveform):
            self.sync.rest(sync.period_ns)

    @property
    def drive(self) -> Drive:
        waveform = (self.pwm.waveform or Waveform(0, 0)) if self.pwm else None
        return Drive(waveform, self._dac_code)

    def set_current(self, dac_code: int | None) -> None:
        if dac_code is not None:
            self._dacs.ports[Role.DAC].write(dac_code)
            self._dac_code = dac_code

    def show(self, drive: Drive) -> bool:
        """Returns False if the running PWM cannot get there."""
        pwm, modulator, states = self.pwm, self.mixer.modulator, None
        if pwm and modulator and drive.waveform:
            states = modulator.route(pwm.written, drive.waveform)
            if states is None:
                return False
        if drive.dac_code != self._dac_code:
            self.set_current(drive.dac_code)
        if pwm:
            try:
                pwm.follow(states or ())
            except RefusedWriteError:
                # A driver that was found running has not been tried out. A restart does that.
                if pwm.untried:
                    return False
                raise
        return True

    def _follow_pwm(self, pwm: PwmChannelOutput) -> None:
        chip, controller = self._chip, pwm.controller
        found = controller, pwm.inverted, pwm.polarity_is_final
        if found == self._found:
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
        self._found = found
        if pwm.polarity_is_final:
            warnings = dimming_warnings(chip, controller, self.mixer, pwm.inverted)
            for warning in (*pwm.warnings, *warnings):
                self._warn(warning)
