"""An in-memory device tree, read from a .dtb file or a directory."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

DTB_MAGIC = 0xD00DFEED
MAX_DEPTH = 64
MAX_DTB_BYTES = 16 << 20
# What a file or a directory counts for against that size, which also limits their number.
BYTES_PER_ENTRY = 128
BEGIN_NODE, END_NODE, PROPERTY, NO_OPERATION, END = 1, 2, 3, 4, 9


class TreeError(Exception):
    """The device tree cannot be used. The message says what is missing or wrong."""


def _number(cells: tuple[int, ...]) -> int:
    """Combines big-endian 32-bit cells into one integer."""
    return sum(cell << 32 * place for place, cell in enumerate(reversed(cells)))


@dataclass(eq=False)
class Node:
    """A device tree node. A missing property reads as empty."""

    name: str = ""
    parent: "Node | None" = None
    properties: dict[str, bytes] = field(default_factory=dict)
    children: "dict[str, Node]" = field(default_factory=dict)

    def __str__(self) -> str:
        """Returns the node's full path."""
        return f"{str(self.parent).rstrip('/')}/{self.name}" if self.parent else "/"

    def add_child(self, name: str) -> "Node":
        return self.children.setdefault(name, Node(name, self))

    def with_descendants(self) -> Iterator["Node"]:
        yield self
        for name in sorted(self.children):
            yield from self.children[name].with_descendants()

    @property
    def enabled(self) -> bool:
        return self.strings("status") in ([], ["okay"], ["ok"])

    @property
    def in_use(self) -> bool:
        """Whether the node and all its ancestors are enabled."""
        return self.enabled and (not self.parent or self.parent.in_use)

    def is_compatible(self, *prefixes: str) -> bool:
        """Returns whether any of its compatible strings starts with one of the prefixes."""
        return any(name.startswith(prefixes) for name in self.strings("compatible"))

    def has(self, name: str) -> bool:
        return name in self.properties

    def strings(self, name: str) -> list[str]:
        return self._bytes(name).decode(errors="replace").split("\0")[:-1]

    def cells(self, name: str) -> tuple[int, ...]:
        data = self._bytes(name)
        return struct.unpack_from(f">{len(data) // 4}I", data)

    def cell(self, name: str, default: int = 0) -> int:
        """Returns the first cell of a property."""
        return next(iter(self.cells(name)), default)

    @property
    def device_name(self) -> str:
        """The name that the kernel gives its platform device."""
        if (address := self.address) is not None:
            return f"{address:x}.{self.name.partition('@')[0]}"
        parent = self.parent
        return f"{parent.device_name}:{self.name}" if parent and parent.parent else self.name

    @property
    def address(self) -> int | None:
        """The CPU address of the first `reg` entry, or None if its bus is not memory-mapped."""
        bus = self.parent
        if not bus or not (cells := self.cells("reg")[: bus._cell_count("address")]):
            return None
        address: int | None = _number(cells)
        while address is not None and (outer := bus.parent):
            address, bus = bus._translated(address, outer), outer
        return address

    def _cell_count(self, kind: str) -> int:
        """Returns #address-cells or #size-cells, inherited from an ancestor if necessary."""
        if self.has(f"#{kind}-cells") or not self.parent:
            return self.cell(f"#{kind}-cells", 1)
        return self.parent._cell_count(kind)

    def _translated(self, address: int, outer: "Node") -> int | None:
        """Translates an address on this bus to one on the parent bus `outer`, using `ranges`."""
        if not (cells := self.cells("ranges")):
            return address if self.has("ranges") else None
        inner_end = self._cell_count("address")
        outer_end = inner_end + outer._cell_count("address")
        width = max(outer_end + self._cell_count("size"), 1)
        for entry in (cells[start : start + width] for start in range(0, len(cells), width)):
            if 0 <= (offset := address - _number(entry[:inner_end])) < _number(entry[outer_end:]):
                return _number(entry[inner_end:outer_end]) + offset
        return None

    def _bytes(self, name: str) -> bytes:
        return self.properties.get(name, b"")


class Tree:
    """A whole device tree, with lookup by path, phandle and compatible string."""

    def __init__(self, root: Node) -> None:
        self._root = root
        self.nodes = list(root.with_descendants())

    @classmethod
    def empty(cls) -> "Tree":
        """Returns an empty tree, for a machine that has no device tree."""
        return cls(Node())

    def node_at_path(self, path: str) -> Node | None:
        return next((node for node in self.nodes if str(node) == path), None)

    def compatible_with(self, name: str) -> list[Node]:
        """Returns the enabled nodes that have exactly this compatible string."""
        return [node for node in self.nodes if name in node.strings("compatible") and node.enabled]

    def referring_to(self, target: Node, name: str) -> list[Node]:
        """Returns the nodes whose property `name` starts with the phandle of `target`."""
        phandle = target.cell("phandle")
        return [node for node in self.nodes if phandle and node.cell(name) == phandle]

    def shortest_name(self, node: Node) -> str:
        """Returns the node's name if that is unique, and otherwise its path."""
        same_name = [other for other in self.nodes if other.name == node.name]
        return node.name if len(same_name) == 1 else str(node)

    def label(self, node: Node) -> str | None:
        """Returns a node's label. Only a tree that was compiled with `dtc -@` keeps its labels."""
        symbols = self._root.children.get("__symbols__", Node())
        labels = sorted(symbols.properties)
        return next((label for label in labels if symbols.strings(label) == [str(node)]), None)

    def by_phandle(self, phandle: int) -> Node:
        if node := self._nodes_by_phandle.get(phandle):
            return node
        raise TreeError(f"no node has the phandle {phandle:#x}")

    def specifier(self, node: Node, name: str, kind: str) -> tuple[Node, tuple[int, ...]]:
        """Returns the provider and the cells of the first entry in a property such as `pwms`.

        `kind` selects the provider's cell count: "pwm" stands for `#pwm-cells`.
        """
        if not (cells := node.cells(name)):
            raise TreeError(f"it has no {name}")
        provider = self.by_phandle(cells[0])
        count = provider.cell(f"#{kind}-cells")
        if not 0 < count < len(cells):
            raise TreeError(f"its {name} does not match the #{kind}-cells of {provider}")
        return provider, cells[1 : count + 1]

    @cached_property
    def _nodes_by_phandle(self) -> dict[int, Node]:
        return {node.cell("phandle"): node for node in self.nodes if node.has("phandle")}


def read_tree(path: Path) -> Tree:
    """Reads a .dtb file, or a directory such as /sys/firmware/devicetree/base."""
    if not path.is_dir():
        with path.open("rb") as file:
            return Tree(_from_dtb(file.read(MAX_DTB_BYTES)))
    # Descend to the root node. A root always has properties, so a directory without any, such as
    # /sys/firmware/devicetree, is above it.
    for _ in range(MAX_DEPTH):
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
    return Tree(_DirectoryReader().read(path, Node()))


def read_node(directory: Path) -> Node:
    """Returns one node with no children. It has no properties if the directory is missing."""
    return Node(directory.resolve().name, properties=_DirectoryReader().properties_in(directory))


class _DirectoryReader:
    """Reads a tree from directories. It gives up early on one that is too large to be a tree."""

    def __init__(self) -> None:
        self._bytes_left = MAX_DTB_BYTES

    def read(self, directory: Path, node: Node, depth: int = 0) -> Node:
        if depth > MAX_DEPTH:
            raise TreeError(f"{directory} is nested too deeply for a device tree")
        node.properties = self.properties_in(directory)
        for path in directory.iterdir():
            if path.is_dir() and not path.is_symlink():
                self.read(path, node.add_child(path.name), depth + 1)
        return node

    def properties_in(self, directory: Path) -> dict[str, bytes]:
        properties = {}
        for path in directory.glob("*"):
            size = path.stat().st_size if (is_file := path.is_file()) else 0
            self._bytes_left -= size + BYTES_PER_ENTRY
            if self._bytes_left < 0:
                raise TreeError(f"with {path}, the directory is too large for a device tree")
            if is_file:
                # A few properties are readable only by root.
                with suppress(PermissionError), path.open("rb") as file:
                    properties[path.name] = file.read(size)
        return properties


def _from_dtb(blob: bytes) -> Node:
    """Parses the flattened format that the Devicetree Specification defines."""
    if int.from_bytes(blob[:4]) != DTB_MAGIC:
        raise TreeError("it is no .dtb file (dtc makes one from a .dts)")

    def text_at(offset: int) -> bytes:
        return blob[offset : blob.index(0, offset)]

    open_nodes = [above_root := Node()]
    try:
        offset, names_offset = struct.unpack_from(">II", blob, 8)
        while (token := struct.unpack_from(">I", blob, offset)[0]) != END:
            offset += 4
            if token == BEGIN_NODE and len(open_nodes) <= MAX_DEPTH:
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
