"""`ledbld check`: validates the configuration file and prints each panel's design review."""

import json
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill

from ledbld.cli.common import CommandError
from ledbld.config.constants import KERNEL
from ledbld.config.schema import Config, PanelConfig, PwmChannel
from ledbld.pwm.base import MHZ
from ledbld.pwm.catalog import controller_for
from ledbld.validation.design import Review
from ledbld.validation.figures import review
from ledbld.validation.load import load


def check(path: Path, as_json: bool, plot_path: Path | None) -> None:
    config = load(path)
    reviews = {name: review(config, name) for name in config.panel}
    if as_json:
        panels = {name: _as_json(config.panel[name], found) for name, found in reviews.items()}
        print(json.dumps({"panels": panels}, indent=2))
    else:
        for name, found in reviews.items():
            print(f"panel.{name}: {config.panel[name].chip}")
            for line in _as_lines(config.panel[name], found):
                print(f"  {line}")
        if skipped := sum(len(found.not_checked) for found in reviews.values()):
            print(f"Checks that were not made: {skipped}. Add the keys that they need.")
        count = sum(len(found.warnings) for found in reviews.values())
        print(f"{path} is valid, with {count or 'no'} warning{'' if count == 1 else 's'}.")
    if plot_path:
        _plot(config, plot_path)


def _as_lines(panel: PanelConfig, found: Review) -> Iterator[str]:
    if panel.pwm:
        yield f"{'controller':<24}{_basis(panel.pwm)}"
    elif panel.chip == KERNEL:
        yield "The device is not looked at here. The service's log names any steps that it omits."
    for figure, value in found.figures.items():
        yield f"{figure:<24}{round(value) if value >= 1000 else format(value, '.4g')}"
    if found.assumed:
        values = (f"{key}={value:g}" for key, value in found.assumed.items())
        yield _wrapped(f"assumed: {', '.join(values)}")
    for check, keys in found.not_checked.items():
        yield _wrapped(f"not checked: {check} needs {', '.join(keys)}")
    for warning in found.warnings:
        yield _wrapped(f"warning: {warning}")


def _as_json(panel: PanelConfig, found: Review) -> dict[str, object]:
    figures = {figure: round(value, 6) for figure, value in found.figures.items()}
    basis = {"controller": panel.pwm.controller, "basis": _basis(panel.pwm)} if panel.pwm else {}
    return {
        "chip": panel.chip,
        **basis,
        "warnings": found.warnings,
        "not_checked": [{"check": name, "needs": keys} for name, keys in found.not_checked.items()],
        "assumed": found.assumed,
        **figures,
    }


def _wrapped(text: str) -> str:
    return fill(text, 98, subsequent_indent=" " * 4)


def _basis(pwm: PwmChannel) -> str:
    """Describes the PWM controller and the clock that the figures assume."""
    controller = controller_for(pwm)
    if not pwm.controller:
        return f"an ideal counter of {pwm.resolution_ns:g} ns; set pwm.controller for real figures"
    if not (controller.DRIVERS and controller.HAS_REAL_TIMES):
        return f"{controller.NAME}, whose real pulses are not known"
    if controller.clock_hz:
        return f"{controller.NAME} at {controller.clock_hz / MHZ:g} MHz"
    low, high = (clock_hz / MHZ for clock_hz in controller.CLOCKS_HZ)
    usual = controller.USUAL_CLOCK_HZ / MHZ
    return f"{controller.NAME} at its usual {usual:.4g} MHz; legal from {low:g} to {high:g} MHz"


def _plot(config: Config, path: Path) -> None:
    try:
        from ledbld.bringup.plot import plot
    except ImportError as error:
        raise CommandError(
            "--plot needs matplotlib; install python3-matplotlib, or ledbld's `plot` extra"
        ) from error
    try:
        plot(config, path)
    except (OSError, ValueError) as error:
        raise CommandError(f"cannot write the plot: {error}; give --plot another path") from error
