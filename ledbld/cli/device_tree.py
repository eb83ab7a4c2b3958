"""The device tree that `--device-tree` names."""

from collections.abc import Iterator
from contextlib import contextmanager

from ledbld.backend.linux.sysfs import TREE
from ledbld.cli.common import CommandError
from ledbld.devicetree.nodes import TreeError


@contextmanager
def reading_a_tree() -> Iterator[None]:
    """Turns the error of a tree that is missing or damaged into a message."""
    try:
        yield
    except (OSError, TreeError) as error:
        raise CommandError(
            f"cannot read the device tree: {error}; give --device-tree a .dtb file, or a copy "
            f"of the directory {TREE}"
        ) from error
