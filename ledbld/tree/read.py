"""Reads a device tree from a .dtb file, or from a directory as the kernel shows it in sysfs."""

import struct
from contextlib import suppress
from pathlib import Path

from ledbld.tree.nodes import Node, Tree, TreeError

DTB_MAGIC = 0xD00DFEED
MOST_DTB_BYTES = 16 << 20
MOST_DEPTH = 64
BEGIN_NODE, END_NODE, PROPERTY, NO_OPERATION, END = 1, 2, 3, 4, 9


def read_tree(path: Path) -> Tree:
    if not path.is_dir():
        with path.open("rb") as file:
            return Tree(_from_dtb(file.read(MOST_DTB_BYTES)))
    # Every root has properties, so a directory with none is above it, as /sys/firmware/devicetree.
    for _ in range(MOST_DEPTH):
        entries = list(path.iterdir())
        below = [entry for entry in entries if entry.name in ("base", "devicetree", "device-tree")]
        only = entries if len(entries) == 1 else []
        if (
            (path / "#address-cells").exists()
            or not (below or only)
            or (below or only)[0].is_file()
        ):
            break
        path = (below or only)[0]
    return Tree(_from_directory(path, Node()))


def read_node(directory: Path) -> Node:
    """Returns one node with no children. It has no properties if the directory is missing."""
    return Node(directory.resolve().name, properties=_properties_in(directory))


def _properties_in(directory: Path) -> dict[str, bytes]:
    properties = {}
    for path in filter(Path.is_file, directory.glob("*")):
        # The kernel shows a few properties only to root.
        with suppress(PermissionError):
            properties[path.name] = path.read_bytes()
    return properties


def _from_directory(directory: Path, node: Node) -> Node:
    node.properties = _properties_in(directory)
    for path in directory.iterdir():
        if path.is_dir() and not path.is_symlink():
            _from_directory(path, node.add_child(path.name))
    return node


def _from_dtb(blob: bytes) -> Node:
    """Follows the chapter on the flattened format in the Devicetree Specification."""
    if int.from_bytes(blob[:4]) != DTB_MAGIC:
        raise TreeError("it is no .dtb file (dtc makes one from a .dts)")

    def text_at(offset: int) -> bytes:
        return blob[offset : blob.index(0, offset)]

    open_nodes = [above_root := Node()]
    try:
        offset, names_offset = struct.unpack_from(">II", blob, 8)
        while (token := struct.unpack_from(">I", blob, offset)[0]) != END:
            offset += 4
            if token == BEGIN_NODE and len(open_nodes) <= MOST_DEPTH:
                name = text_at(offset)
                open_nodes.append(open_nodes[-1].add_child(name.decode()))
                offset += len(name) + 1
            elif token == END_NODE:
                open_nodes.pop()
            elif token == PROPERTY:
                length, name_offset = struct.unpack_from(">II", blob, offset)
                value = blob[offset + 8 : offset + 8 + length]
                open_nodes[-1].properties[text_at(names_offset + name_offset).decode()] = value
                offset += 8 + length
            elif token != NO_OPERATION:
                raise ValueError(token)
            offset += -offset % 4
        root = above_root.children[""]
    except (struct.error, ValueError, LookupError) as error:
        raise TreeError("the .dtb file is damaged or cut short") from error
    root.parent = None
    return root
