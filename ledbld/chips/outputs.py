"""Everything that the host drives on one chip, in terms of the chip's own pins."""

from functools import partial

from ledbld.backend.claims import Claims
from ledbld.backend.ports import Board
from ledbld.chips.chip import Chip
from ledbld.chips.pwm import PwmOutput
from ledbld.policy.dimmer import Drive
from ledbld.policy.waveform import Waveform


class Outputs:
    def __init__(self, chip: Chip, board: Board) -> None:
        self._chip = chip
        config = chip.config
        self._pins = {
            role: pin
            for role, pin in config.pins.items()
            if pin.tied is None and role not in chip.FAULT_PINS
        }
        channels = {chip.dimming_pin: config.pwm, "sync": config.sync}
        self._lines = Claims(
            {role: partial(board.open_output, role, pin) for role, pin in self._pins.items()}
        )
        self._pwms = Claims(
            {role: partial(board.open_pwm, role, pwm) for role, pwm in channels.items() if pwm}
        )
        self._dacs = Claims(
            {"dac": partial(board.open_dac, config.analog)} if config.analog else {}
        )
        self._claims = (self._lines, self._pwms, self._dacs)
        self._levels: dict[str, bool] = {}
        self._dac_code: int | None = None
        self.pwm: PwmOutput | None = None
        self.sync: PwmOutput | None = None

    def open(self) -> None:
        """Claims what is missing, changing no pin, and reads what each one shows."""
        config = self._chip.config
        errors = [error for claims in self._claims for error in claims.renew()]
        self._levels = {
            role: line.read() != bool(self._pins[role].active_low)
            for role, line in self._lines.ports.items()
        }
        if errors:
            raise errors[0]
        if config.pwm:
            port = self._pwms.ports[self._chip.dimming_pin]
            self.pwm = PwmOutput(port, config.pwm.inverted, self._chip.mixer().modulator)
        if config.sync:
            self.sync = PwmOutput(self._pwms.ports["sync"], config.sync.inverted, None)
        if config.analog:
            self._dac_code = self._dacs.ports["dac"].read()

    def check(self) -> None:
        for claims in self._claims:
            claims.check()

    def close(self) -> None:
        for claims in self._claims:
            claims.close()

    def level(self, role: str) -> bool | None:
        """None for a pin that the host does not drive."""
        return self._levels.get(role)

    def set(self, role: str, high: bool) -> bool:
        """Returns whether that changed the pin."""
        if self._levels.get(role, high) == high:
            return False
        self._lines.ports[role].write(high != bool(self._pins[role].active_low))
        self._levels[role] = high
        return True

    @property
    def drive(self) -> Drive:
        waveform = (self.pwm.waveform or Waveform(0, 0)) if self.pwm else None
        return Drive(waveform, self._dac_code)

    def set_current(self, dac_code: int | None) -> None:
        if dac_code is not None:
            self._dacs.ports["dac"].write(dac_code)
            self._dac_code = dac_code

    def show(self, drive: Drive) -> None:
        if drive.dac_code != self._dac_code:
            self.set_current(drive.dac_code)
        if self.pwm and drive.waveform:
            self.pwm.show(drive.waveform)
