"""`ledbld probe`: lists the board's devices and prints a configuration.

The device list is printed as comments, so the whole output is a configuration file.
"""

import json
import os
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path

from ledbld.backend.linux import survey
from ledbld.backend.linux.gpiochips import FoundLine, all_lines
from ledbld.backend.linux.sysfs import SYS, TREE
from ledbld.bringup.dt_import.overlay import overlay
from ledbld.bringup.dt_import.panels import RunningPwm, panels, supply_problem
from ledbld.cli.common import CommandError
from ledbld.cli.device_tree import convert_tree_errors
from ledbld.config.constants import Role
from ledbld.devicetree.nodes import Tree, TreeError, read_tree
from ledbld.devicetree.pwm_backlight import PWM_BACKLIGHT, other_backlights
from ledbld.pwm.bcm2835 import Bcm2835
from ledbld.pwm.catalog import recognise

MODULE_MIN_KERNEL = (6, 1)
STARTER = """
# A starter configuration. Check every value against the schematic, then run `ledbld check`.

[panel.main]
chip = "BD81A76EFV-M"  # or "BD6581GU" or "BD6583MUV-A", with dimming and rstb as in the examples

[panel.main.pwm]
chip = {chip}
channel = {channel}
{controller}frequency_hz = 1000

[panel.main.pins]
en = {en}
{fail1}
{fail2}"""


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _section(title: str, entries: Iterable[str]) -> None:
    print(f"# {title}")
    for entry in list(entries) or ["none"]:
        print(f"#   {entry}")


def _pwm_entries(channels: list[survey.PwmChannelUse]) -> Iterator[str]:
    for (chip, number, driver), of_chip in groupby(channels, lambda use: use[:3]):
        yield f"chip = {_quoted(chip)} (today {number})"
        if not (controller := recognise(driver)):
            yield f"  ledbld does not know its driver, {driver.name!r}, and guesses a margin"
        else:
            yield f"  controller = {_quoted(controller.NAME)}"
        if controller is Bcm2835 and survey.analog_audio_is_on(SYS):
            yield "  the analog audio output disturbs this PWM; turn it off with dtparam=audio=off"
        for use in of_chip:
            unknown = "not exported (only root can see whether a driver holds it)"
            holder = unknown if use.holder is None else use.holder or "free"
            yield f"  channel {use.channel}: {holder}"


def _line_entries(lines: list[FoundLine]) -> Iterator[str]:
    for (label, path), of_chip in groupby(lines, lambda line: (line.label, line.path)):
        yield f"chip = {_quoted(label)} (today {path.name})"
        for _, _, info in of_chip:
            name = f" {_quoted(info.name)}" if info.name else ""
            holder = f"held by {info.consumer or 'the kernel'}" if info.used else "free"
            yield f"  line {info.offset}{name}: {holder}"


def _named(devices: Iterable[survey.NamedDevice]) -> Iterator[str]:
    return (f"{key} = {_quoted(name)}: {about}" for key, name, about in devices)


def _guess_line(lines: list[FoundLine], pattern: str) -> str | None:
    """Returns the quoted name of a GPIO line whose name is unique and matches `pattern`.

    Nothing but the name is used, because driving the wrong line could damage the board.
    """
    counts = Counter(line.info.name for line in lines)
    names = (name for name, count in counts.items() if name and count == 1)
    return next((_quoted(name) for name in names if re.fullmatch(pattern, name, re.I)), None)


def _fail_pin(lines: list[FoundLine], pin: Role) -> str:
    """Returns the configuration line for a FAIL pin, commented out if no GPIO line matches."""
    name = _guess_line(lines, rf"(.*[_-])?{pin}")
    return f"{pin} = {name}" if name else f'# {pin} = "THE-LINE-ON-{pin.upper()}"'


def probe(tree_path: Path | None, overlay_path: Path | None, with_module: bool) -> None:
    """Prints a configuration and, for the running board's own device tree, the list of devices.

    With `overlay_path`, also writes the overlay that releases the pwm-backlight nodes.
    """
    tree_path = tree_path or TREE
    is_running_board = tree_path.resolve() == TREE
    if with_module and is_running_board:
        _warn_if_kernel_too_old(os.uname().release)
    with convert_tree_errors():
        tree = read_tree(tree_path) if tree_path.exists() or not is_running_board else Tree.empty()
    nodes = tree.compatible_with(PWM_BACKLIGHT)
    if not nodes and (overlay_path or not is_running_board):
        raise CommandError(
            f"{tree_path} has no enabled pwm-backlight node, so there is none to take over"
            + _no_node_advice(tree)
        )
    channels = list(survey.pwm_channels(SYS)) if is_running_board else []
    if is_running_board:
        _list_devices(channels, with_starter=not nodes)
    if nodes:
        running = {use.node: RunningPwm(use.chip, use.driver) for use in channels}
        print(*panels(tree, running, with_module), sep="\n")
    for node in () if with_module else nodes:
        # The configuration already says why such a node is not imported.
        with suppress(TreeError):
            if problem := supply_problem(tree, node):
                print(f"ledbld: warning: the supply of {node} {problem}", file=sys.stderr)
    if overlay_path:
        with convert_tree_errors():
            _write(overlay_path, overlay(tree, with_module))


def _no_node_advice(tree: Tree) -> str:
    """Returns the rest of the error for a device tree with no enabled pwm-backlight node."""
    if disabled := [str(node) for node in tree.nodes if node.is_compatible(PWM_BACKLIGHT)]:
        return (
            f". Disabled: {', '.join(disabled)}. If an overlay enables it, apply that with "
            "fdtoverlay first"
        )
    if others := [f"{node} ({node.strings('compatible')[0]})" for node in other_backlights(tree)]:
        return (
            f". Another driver controls {', '.join(others)}; run `ledbld probe --keep-driver` on "
            'the board, or write a panel with chip = "kernel"'
        )
    return "; run `ledbld probe` on the board, with no option"


def _warn_if_kernel_too_old(release: str) -> None:
    if tuple(map(int, re.findall(r"\d+", release)[:2])) < MODULE_MIN_KERNEL:
        print(
            f"ledbld: warning: the module needs Linux 6.1 or later, and this is {release}. An "
            "overlay for it would leave the display with no picture; leave out --with-module",
            file=sys.stderr,
        )


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text)
    except OSError as error:
        raise CommandError(
            f"cannot write {path}: {error.strerror}; give --overlay another path"
        ) from error


def _list_devices(channels: list[survey.PwmChannelUse], with_starter: bool) -> None:
    lines, errors = all_lines()
    _section("PWM chips", _pwm_entries(channels))
    _section("GPIO lines", [*_line_entries(lines), *map(str, errors)])
    _section("Sensors and converters (reading one does not hold it)", _named(survey.sensors(SYS)))
    _section("Backlights and displays", _named(survey.displays(SYS)))
    _section("Input devices", map(_quoted, survey.input_names(SYS)))
    if with_starter:
        _print_starter(channels, lines)


def _print_starter(channels: list[survey.PwmChannelUse], lines: list[FoundLine]) -> None:
    """Prints a configuration template, filled in with the first available PWM channel."""
    usable = next((use for use in channels if use.holder in (None, "", survey.EXPORTED)), None)
    controller = usable and recognise(usable.driver)
    print(
        STARTER.format(
            chip=_quoted(usable.chip if usable else "THE-PWM-CHIP"),
            channel=usable.channel if usable else 0,
            controller=f"controller = {_quoted(controller.NAME)}\n" if controller else "",
            en=_guess_line(lines, r"(bl|backlight)[_-]?en(able)?") or '"THE-LINE-ON-EN"',
            fail1=_fail_pin(lines, Role.FAIL1),
            fail2=_fail_pin(lines, Role.FAIL2),
        )
    )
