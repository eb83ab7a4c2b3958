"""`ledbld check`."""

import json
from pathlib import Path
from textwrap import fill

from ledbld.cli.common import CommandError
from ledbld.config.schema import KERNEL, Config, PanelConfig, PwmChannel
from ledbld.controllers.catalog import controller_for
from ledbld.controllers.controller import MHZ
from ledbld.review.design import Review
from ledbld.review.figures import review
from ledbld.review.load import load


def check(path: Path, as_json: bool, plot_path: Path | None) -> None:
    config = load(path)
    reviews = {name: review(config, name) for name in config.panel}
    if as_json:
        panels = {name: _as_json(config.panel[name], found) for name, found in reviews.items()}
        print(json.dumps({"panels": panels}, indent=2))
    else:
        for name, found in reviews.items():
            print(f"panel.{name}: {config.panel[name].chip}")
            if pwm := config.panel[name].pwm:
                print(f"  {'controller':<24}{_basis(pwm)}")
            elif config.panel[name].chip == KERNEL:
                print(
                    "  The device is not looked at here. The service's log names any steps that it"
                )
                print("  leaves out.")
            for figure, value in found.figures.items():
                print(f"  {figure:<24}{round(value) if value >= 1000 else format(value, '.4g')}")
            for warning in found.warnings:
                print(fill(warning, 100, initial_indent="  warning: ", subsequent_indent=" " * 4))
        count = sum(len(found.warnings) for found in reviews.values())
        print(f"{path} is valid, with {count or 'no'} warning{'' if count == 1 else 's'}.")
    if plot_path:
        _plot(config, plot_path)


def _as_json(panel: PanelConfig, found: Review) -> dict[str, object]:
    figures = {figure: round(value, 6) for figure, value in found.figures.items()}
    basis = {"controller": panel.pwm.controller, "basis": _basis(panel.pwm)} if panel.pwm else {}
    return {"chip": panel.chip, **basis, "warnings": found.warnings, **figures}


def _basis(pwm: PwmChannel) -> str:
    """What the figures are for."""
    controller = controller_for(pwm)
    if not pwm.controller:
        return f"an ideal counter of {pwm.resolution_ns:g} ns; set pwm.controller for real figures"
    if not (controller.DRIVERS and controller.HAS_REAL_TIMES):
        return f"{controller.NAME}, whose real pulses are not known"
    if controller.clock_hz:
        return f"{controller.NAME} at {controller.clock_hz / MHZ:g} MHz"
    least, most = (clock_hz / MHZ for clock_hz in controller.CLOCKS_HZ)
    usual = controller.USUAL_CLOCK_HZ / MHZ
    return f"{controller.NAME} at its usual {usual:.4g} MHz; legal from {least:g} to {most:g} MHz"


def _plot(config: Config, path: Path) -> None:
    try:
        from ledbld.review.plot import plot
    except ImportError as error:
        raise CommandError(
            "--plot needs matplotlib; install python3-matplotlib, or ledbld's `plot` extra"
        ) from error
    try:
        plot(config, path)
    except (OSError, ValueError) as error:
        raise CommandError(f"cannot write the plot: {error}; give --plot another path") from error
