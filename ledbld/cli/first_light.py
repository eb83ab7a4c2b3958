"""`ledbld first-light`: generates the files from which the boot script turns the backlight on."""

import fcntl
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path

from ledbld.backend.linux.backlight_discovery import find_backlight
from ledbld.backend.linux.pwm_backlight import rebuild_advice
from ledbld.backend.linux.sysfs import SYS, TREE
from ledbld.backend.ports import DeviceError
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Kernel
from ledbld.cli.common import CommandError
from ledbld.cli.device_tree import convert_tree_errors
from ledbld.config.constants import DEFAULT_CONFIG, SCRIPT_DIR
from ledbld.config.errors import ConfigError
from ledbld.devicetree.lookup import find_line
from ledbld.devicetree.nodes import Tree, TreeError, read_tree
from ledbld.first_light import rescue_file
from ledbld.first_light.device_paths import BoardDevicePaths, TreeDevicePaths
from ledbld.first_light.files import CHECKSUMS, MODULE_OPTIONS, STEPS_DIR, Files, read_start
from ledbld.first_light.steps_file import steps_file
from ledbld.validation.load import load

# The concatenation of the .steps files that are in the initramfs.
IN_INITRAMFS = SCRIPT_DIR / "initramfs"
# Created by the boot script at each boot, so it is missing in a chroot used to build an image.
HAS_BOOTED = SCRIPT_DIR / "booted"
IMAGE_HINT = "If this is an image and not the board, give --device-tree the board's .dtb file."


def first_light(config_path: Path | None, tree_path: Path | None, root: Path | None) -> None:
    """Updates each panel's .steps or .rescue file. One that cannot be generated is kept.

    `tree_path` is a device tree to use instead of the running board, and `root` is the root
    directory of an image. Raises `CommandError` with all the problems that were found.
    """
    try:
        _update(Files(root or Path("/")), config_path, tree_path)
    except OSError as error:
        raise CommandError(
            f"cannot use {error.filename}: {error.strerror}; correct that path or its permissions"
        ) from error


def _update(files: Files, config_path: Path | None, tree_path: Path | None) -> None:
    updater = _Updater(files, tree_path)
    must_exist = bool(config_path or tree_path)
    config_path = config_path or _locate_config(files)
    ctime_ns: object = ()
    problems = []
    with ExitStack() as cleanup:
        # Warnings about a panel's dimming are left to the daemon.
        logging.disable(logging.WARNING)
        cleanup.callback(logging.disable, logging.NOTSET)
        # Editing the configuration file and `update-initramfs` can each start a run at once.
        with suppress(OSError):
            lock = os.open(files.locate(DEFAULT_CONFIG.parent), os.O_RDONLY)
            cleanup.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX)
        # Done even if the configuration file is rejected, because the kernel module may only
        # take over a node that has a .steps file.
        cleanup.callback(_store_module_options, files)
        # Repeat until the file is unchanged: systemd does not report an edit made during a run.
        while ctime_ns != (ctime_ns := _ctime_ns(config_path)):
            # A symlink into an unmounted partition must not cause the files to be deleted.
            configured = must_exist or files.has_entry(DEFAULT_CONFIG)
            problems = updater.run(config_path if configured else None)
    steps = b"".join(map(files.read, files.panel_files(".steps")))
    for path in filter(files.is_masked, (*files.panel_files(), MODULE_OPTIONS)):
        print(f"{files.entry(path)} is masked, so it has not been written", file=sys.stderr)
    if files.has_entry(IN_INITRAMFS) and files.read(IN_INITRAMFS) != steps:
        print(f"The first light in the initramfs is stale; {rebuild_advice()}", file=sys.stderr)
    if problems:
        raise CommandError("\n".join(problems))


def _locate_config(files: Files) -> Path:
    try:
        return files.locate(DEFAULT_CONFIG)
    except OSError as error:
        problem = f"cannot be read: {error.strerror}; correct the link"
        raise ConfigError(Path(error.filename), [problem]) from error


def _ctime_ns(path: Path) -> int | None:
    with suppress(OSError):
        return path.stat().st_ctime_ns
    return None


class _Updater:
    """Generates the files from the device tree at `tree_path` or, if None, the running board."""

    def __init__(self, files: Files, tree_path: Path | None) -> None:
        self._files = files
        self._on_board = not tree_path
        self._has_tree = bool(tree_path) or TREE.exists()
        self._tree_path = tree_path or TREE

    @cached_property
    def _tree(self) -> Tree:
        with convert_tree_errors():
            return read_tree(self._tree_path) if self._has_tree else Tree.empty()

    def run(self, config_path: Path | None) -> list[str]:
        """Updates the files and returns the problems. Without `config_path`, removes the files."""
        files, config = self._files, read_start(config_path) if config_path else b""
        may_be_a_chroot = self._on_board and not HAS_BOOTED.exists()
        if may_be_a_chroot and files.generated_from(config):
            # In a chroot, the devices and the device tree would be those of the build host.
            return []
        chips = chips_for(load(config_path)) if config_path else {}
        paths = {
            name: STEPS_DIR / f"{name}.{'rescue' if isinstance(chip, Kernel) else 'steps'}"
            for name, chip in chips.items()
        }
        for path in set(filter(files.is_generated, files.panel_files())) - set(paths.values()):
            _store(files, path, "")
        problems = [
            f"{name} {problem}"
            for name, chip in chips.items()
            for problem in self._write_panel(name, chip, paths[name])
        ]
        _store_module_options(files)
        # Without checksums, the next boot runs this command again and reports the problems again.
        with suppress(OSError):
            complete = chips and not problems
            files.store(CHECKSUMS, files.checksums(config, self._tree) if complete else "")
        return problems + [IMAGE_HINT] * (may_be_a_chroot and bool(problems))

    def _write_panel(self, name: str, chip: Chip, path: Path) -> Iterator[str]:
        """Writes one panel's file. Yields each problem, worded to follow the panel's name."""
        device_paths = (
            BoardDevicePaths(SYS, self._tree) if self._on_board else TreeDevicePaths(self._tree)
        )
        try:
            if not isinstance(chip, Kernel):
                text = steps_file(name, chip, device_paths)
            elif self._has_tree:
                text = rescue_file.from_tree(self._tree, chip)
            else:
                text = rescue_file.from_sysfs(SYS, chip)
        except (DeviceError, TreeError) as error:
            outcome = "keeps a stale" if self._files.has_entry(path) else "has no"
            yield f"{outcome} first light: {error}"
            return
        if _store(self._files, path, text):
            print(f"{name}: wrote {self._files.entry(path)}")
        if self._on_board:
            for cause in _missing_kernel_support(chip):
                yield f"has no first light, and no rescue after a failed start: {cause}"
        else:
            yield from self._missing_fault_pins(chip)

    def _missing_fault_pins(self, chip: Chip) -> Iterator[str]:
        for role, pin in chip.config.pins.items():
            try:
                if role in chip.FAULT_PINS:
                    find_line(self._tree, pin)
            except TreeError as error:
                yield f"has a first light, but pins.{role} is not found: {error}"


def _missing_kernel_support(chip: Chip) -> Iterator[str]:
    """Yields each feature that the boot script needs and the running kernel lacks."""
    if isinstance(chip, Kernel):
        try:
            find_backlight(SYS, chip.config.device_name)
        except DeviceError as error:
            yield str(error)
    elif chip.output_pins and not (SYS / "class/gpio/export").exists():
        option = "GPIO_SYSFS_LEGACY" if (SYS / "class/gpio").exists() else "GPIO_SYSFS"
        yield f"the kernel needs CONFIG_{option}"


def _store_module_options(files: Files) -> None:
    _store(files, MODULE_OPTIONS, files.module_options())


def _store(files: Files, path: Path, text: str) -> bool:
    """Writes a file, or removes it if `text` is empty. Returns whether anything changed."""
    try:
        return files.store(path, text)
    except OSError as error:
        raise CommandError(
            f"the first light is stale, since {files.entry(path)} cannot be written: "
            f"{error.strerror}; run `ledbld first-light` as root, with /etc writable"
        ) from error
