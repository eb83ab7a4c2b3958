"""`ledbld first-light`."""

import fcntl
import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

from ledbld.backend.linux.first_light import SCRIPT_DIR
from ledbld.backend.linux.pwm_backlight import backlight_nodes
from ledbld.backend.linux.sysfs import SYS
from ledbld.backend.ports import DeviceError
from ledbld.base.files import replace_text
from ledbld.boot.steps_file import nodes_in, rescue_file, steps_file
from ledbld.chips.catalog import chips_for
from ledbld.chips.kernel import Kernel
from ledbld.cli.common import CommandError
from ledbld.review.load import load

STEPS_DIR = Path("/etc/ledbld/first-light")
MODULE_OPTIONS = Path("/etc/modprobe.d/ledbld-first-light.conf")
# The steps that the initramfs holds, one file after the other.
IN_INITRAMFS = SCRIPT_DIR / "initramfs"


def first_light(config_path: Path, must_exist: bool) -> None:
    """Brings the steps up to date. Those that cannot be worked out stay as they were."""
    # The daemon gives the warnings about a panel's dimming.
    logging.disable(logging.WARNING)
    _wait_for_other_runs()
    seen: object = ()
    problems, configured = [], False
    try:
        # systemd does not tell of an edit that is made while this runs.
        while seen != (seen := _last_change(config_path)):
            problems = _update_steps(config_path if seen or must_exist else None)
        configured = bool(seen)
    finally:
        _update_module_options(configured)
    if IN_INITRAMFS.exists() and _text(IN_INITRAMFS) != "".join(map(_text, _steps_paths())):
        print(
            "The first light in the initramfs is stale; run `update-initramfs -u -k all`",
            file=sys.stderr,
        )
    if problems:
        raise CommandError("\n".join(problems))


def _wait_for_other_runs() -> None:
    """Takes a lock until the process ends. An edit and `update-initramfs` each start a run."""
    with suppress(OSError):
        fcntl.flock(os.open(STEPS_DIR.parent, os.O_RDONLY), fcntl.LOCK_EX)


def _last_change(path: Path) -> int | None:
    return path.stat().st_ctime_ns if path.exists() else None


def _text(path: Path) -> str:
    return path.read_text(errors="replace") if path.exists() else ""


def _steps_paths() -> list[Path]:
    return sorted(STEPS_DIR.glob("*.steps"))


def _update_steps(config_path: Path | None) -> list[str]:
    """Returns the problems. With no configuration, no panel has steps."""
    chips = chips_for(load(config_path)) if config_path else {}
    paths = {
        name: STEPS_DIR / f"{name}.{'rescue' if isinstance(chip, Kernel) else 'steps'}"
        for name, chip in chips.items()
    }
    for path in set(STEPS_DIR.glob("*")).difference(paths.values()):
        _store(path, "")
    problems = []
    for name, chip in chips.items():
        path = paths[name]
        try:
            text = (
                rescue_file(SYS, chip) if isinstance(chip, Kernel) else steps_file(SYS, name, chip)
            )
            if _store(path, text):
                print(f"{name}: wrote {path}")
            if chip.output_pins and not (SYS / "class/gpio").exists():
                problems.append(f"{name} has no first light: the kernel needs CONFIG_GPIO_SYSFS")
        except DeviceError as error:
            outcome = "keeps a stale" if path.exists() else "has no"
            problems.append(f"{name} {outcome} first light: {error}")
    return problems


def _update_module_options(configured: bool) -> None:
    """Lets the kernel module take only the nodes that have steps."""
    nodes = [node for path in _steps_paths() for node in nodes_in(_text(path))]
    if configured and not backlight_nodes(SYS):
        # This may be the machine that builds a board's image, so nothing is known against any.
        nodes = ["any"]
    heading = "# Written by `ledbld first-light`: the nodes that ledbld_bl may take over.\n"
    line = f"options ledbld_bl first_light={','.join(nodes)}\n"
    _store(MODULE_OPTIONS, heading + line if nodes else "")


def _store(path: Path, text: str) -> bool:
    """Writes the file, or removes it for an empty text. Returns whether that changed it."""
    try:
        if text == _text(path):
            return False
        if text:
            replace_text(path, text)
        else:
            path.unlink()
    except OSError as error:
        raise CommandError(
            f"the first light is stale, since {path} cannot be written: {error.strerror}; run "
            "`ledbld first-light` as root, with /etc writable"
        ) from error
    return True
