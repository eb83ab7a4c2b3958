"""A model of the kernel's backlight class: its files, and when it calls a driver."""

from ledbld.backend.sim.backlight_drivers import Driver, Properties


class BacklightClass:
    """One device. A write returns whether the driver took it."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.props = Properties(driver.FIRST_STEP)
        self.bus_works = True
        self.display_on = True

    def write_brightness(self, step: int) -> bool:
        """The file keeps the value, also if the driver refuses it."""
        self.props.brightness = step
        return self._update()

    def write_power(self, value: int) -> bool:
        """A value that the driver refuses is taken back."""
        before, self.props.power = self.props.power, value
        if not (taken := value == before or self._update()):
            self.props.power = before
        return taken

    def set_blank(self, blank: bool) -> None:
        if blank == self.display_on:
            self.display_on = not blank
            self.driver.set_display(self.props, self.display_on)

    def _update(self) -> bool:
        if taken := self.bus_works and self.driver.takes_writes():
            self.driver.update(self.props)
        return taken
