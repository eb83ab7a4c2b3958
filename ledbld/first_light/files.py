"""Reads and writes the generated first light files, on the running system or in an image."""

import errno
import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from ledbld.backend.linux.sysfs import TREE
from ledbld.base.files import replace_text
from ledbld.config.constants import DEFAULT_CONFIG
from ledbld.devicetree.nodes import Tree
from ledbld.first_light.steps_file import HEADER, backlight_nodes_in, switched_supplies_in

STEPS_DIR = Path("/etc/ledbld/first-light")
MODULE_OPTIONS = Path("/etc/modprobe.d/ledbld-first-light.conf")
# In the format of `sha256sum -c`, so that the boot script can check it without starting Python.
CHECKSUMS = STEPS_DIR / "checksums"
# The device tree properties that the generated files depend on.
TREE_PROPERTIES = (
    "pwms",
    "gpio-line-names",
    "brightness-levels",
    "num-interpolated-steps",
    "power-supply",
    "regulator-always-on",
)
MAX_SYMLINKS = 40
# More than any configuration file or generated file can have.
MAX_FILE_BYTES = 4 << 20


def read_start(path: Path) -> bytes:
    """Returns up to `MAX_FILE_BYTES` of a regular file, or b"" if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(MAX_FILE_BYTES)
    return b""


class Files:
    """The first light files of the file system at `root`.

    Paths are absolute paths as seen on the board, except for the results of `locate` and `entry`.
    """

    def __init__(self, root: Path) -> None:
        self._root = root

    def locate(self, path: Path) -> Path:
        """Returns the path on this machine. Symbolic links are resolved within `root`.

        Raises OSError for a loop of links.
        """
        resolved, rest = self._root, list(path.parts[1:])
        links = 0
        while rest:
            if (part := rest.pop(0)) == "..":
                resolved = resolved if resolved == self._root else resolved.parent
            elif part.startswith("/"):
                resolved = self._root
            elif (resolved / part).is_symlink():
                if (links := links + 1) > MAX_SYMLINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(resolved / part))
                rest[:0] = (resolved / part).readlink().parts
            else:
                resolved /= part
        return resolved

    def entry(self, path: Path) -> Path:
        """Like `locate`, but does not follow a link that is the last part of the path."""
        return self.locate(path.parent) / path.name

    def is_masked(self, path: Path) -> bool:
        """Returns whether the path is a link to /dev/null, which is how a file is switched off."""
        entry = self.entry(path)
        return entry.is_symlink() and self.locate(path) == self.locate(Path(os.devnull))

    def has_entry(self, path: Path) -> bool:
        """Returns whether the path exists. A dangling symbolic link counts as existing."""
        return os.path.lexists(self.entry(path))

    def read(self, path: Path) -> bytes:
        """Returns the file's contents, or b"" if it cannot be read."""
        with suppress(OSError):
            return read_start(self.locate(path))
        return b""

    def panel_files(self, *suffixes: str) -> list[Path]:
        """Returns the files with these suffixes that the boot script runs. The default is both."""
        directory = self.locate(STEPS_DIR)
        patterns = (f"[!.]*{suffix}" for suffix in suffixes or (".steps", ".rescue"))
        return sorted(STEPS_DIR / path.name for each in patterns for path in directory.glob(each))

    def is_generated(self, path: Path) -> bool:
        """Returns whether ledbld has written this panel file. A power cut may have damaged it."""
        first_line = HEADER.encode().splitlines()[0]
        return first_line.startswith(self.read(path).rstrip(b"\0")[: len(first_line)])

    def store(self, path: Path, text: str) -> bool:
        """Writes the file, or removes it if `text` is empty. Returns whether it changed.

        A masked file stays masked. Any other link is replaced by a write, but is never removed.
        """
        entry = self.entry(path)
        if not text:
            if is_regular := entry.is_file() and not entry.is_symlink():
                entry.unlink()
            return is_regular
        if self.is_masked(path) or text.encode() == self.read(path):
            return False
        replace_text(entry, text)
        return True

    def module_options(self) -> str:
        """Returns modprobe options that tell ledbld_bl what the .steps files take care of."""
        text = b"\n".join(map(self.read, self.panel_files(".steps"))).decode(errors="replace")
        if not (nodes := backlight_nodes_in(text)):
            return ""
        options = (
            "# Written by `ledbld first-light`: the nodes that ledbld_bl may take over.\n"
            f"options ledbld_bl first_light={','.join(nodes)}\n"
        )
        if supplies := switched_supplies_in(text):
            options += f"options ledbld_bl switch_supply={','.join(supplies)}\n"
        return options

    def checksums(self, config: bytes, tree: Tree) -> str:
        """Returns the checksums of the generated files and of all their inputs."""
        contents = {DEFAULT_CONFIG: config}
        for path in (*self.panel_files(), MODULE_OPTIONS):
            if content := self.read(path):
                contents[path] = content
        for node in tree.nodes:
            has_pwm = node.has("pwms") or node.has("#pwm-cells")
            for name in filter(node.has, (*TREE_PROPERTIES, *["compatible"] * has_pwm)):
                contents[Path(f"{TREE}{node}") / name] = node.properties[name]
        return "".join(f"{sha256(data).hexdigest()}  {path}\n" for path, data in contents.items())

    def generated_from(self, config: bytes) -> bool:
        """Returns whether the files were generated from `config` and have not changed since."""
        stored = self.read(CHECKSUMS).decode(errors="replace").splitlines(keepends=True)
        without_tree = "".join(line for line in stored if f"  {TREE}/" not in line)
        return without_tree == self.checksums(config, Tree.empty())
