"""The first light's files, on this system or in an image."""

import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

from ledbld.backend.linux.sysfs import TREE
from ledbld.base.files import replace_text
from ledbld.config.constants import DEFAULT_CONFIG
from ledbld.devicetree.nodes import Tree
from ledbld.first_light.steps_file import nodes_in

STEPS_DIR = Path("/etc/ledbld/first-light")
MODULE_OPTIONS = Path("/etc/modprobe.d/ledbld-first-light.conf")
# In the form that `sha256sum -c` reads. The script checks it at each boot, in place of Python.
CHECKSUMS = STEPS_DIR / "checksums"
# The properties that a change of the device tree could make the steps wrong by.
PROPERTIES = ("pwms", "gpio-line-names", "brightness-levels", "num-interpolated-steps")
MOST_LINKS = 40


class Files:
    """Each path that a method takes or returns is one of the board, and lies under `root` here."""

    def __init__(self, root: Path) -> None:
        self._root = root

    def locate(self, path: Path) -> Path:
        """Returns the path on this machine. A link in an image never leads out of that image."""
        done, rest = self._root, list(path.parts[1:])
        links = 0
        while rest:
            if (part := rest.pop(0)) == "..":
                done = done if done == self._root else done.parent
            elif part.startswith("/"):
                done = self._root
            elif links < MOST_LINKS and (done / part).is_symlink():
                rest[:0] = (done / part).readlink().parts
                links += 1
            else:
                done /= part
        return done

    def has_entry(self, path: Path) -> bool:
        """Returns True for a link that leads nowhere, too."""
        return os.path.lexists(self.locate(path.parent) / path.name)

    def read(self, path: Path) -> bytes:
        with suppress(OSError):
            return self.locate(path).read_bytes()
        return b""

    def of_panels(self, pattern: str = "*") -> list[Path]:
        found = (STEPS_DIR / path.name for path in self.locate(STEPS_DIR).glob(pattern))
        return sorted(path for path in found if path != CHECKSUMS)

    def store(self, path: Path, text: str) -> bool:
        """Writes the file, or removes it for an empty text. Returns whether that changed it."""
        if text.encode() == self.read(path):
            return False
        if text:
            replace_text(self.locate(path), text)
        else:
            self.locate(path).unlink()
        return True

    def module_options(self) -> str:
        """Returns the text that lets the kernel module take only the nodes that have steps."""
        texts = (self.read(path).decode(errors="replace") for path in self.of_panels("*.steps"))
        if not (nodes := [node for text in texts for node in nodes_in(text)]):
            return ""
        return (
            "# Written by `ledbld first-light`: the nodes that ledbld_bl may take over.\n"
            f"options ledbld_bl first_light={','.join(nodes)}\n"
        )

    def checksums(self, config: bytes, tree: Tree) -> str:
        """Returns the checksums of the steps, and of all that they were worked out from."""
        contents = {DEFAULT_CONFIG: config}
        for path in (*self.of_panels(), MODULE_OPTIONS):
            if content := self.read(path):
                contents[path] = content
        for node in tree.nodes:
            has_pwm = node.has("pwms") or node.has("#pwm-cells")
            for name in filter(node.has, (*PROPERTIES, *["compatible"] * has_pwm)):
                contents[Path(f"{TREE}{node}") / name] = node.properties[name]
        return "".join(f"{sha256(data).hexdigest()}  {path}\n" for path, data in contents.items())

    def are_from(self, config: bytes) -> bool:
        """Returns whether the steps are as they were written from this configuration."""
        stored = self.read(CHECKSUMS).decode(errors="replace").splitlines(keepends=True)
        outside_the_tree = "".join(line for line in stored if f"  {TREE}/" not in line)
        return outside_the_tree == self.checksums(config, Tree.empty())
