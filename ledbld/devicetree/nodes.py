"""A device tree in memory, and what the kernel makes of its properties."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

DTB_MAGIC = 0xD00DFEED
MOST_DTB_BYTES = 16 << 20
MOST_DEPTH = 64
BEGIN_NODE, END_NODE, PROPERTY, NO_OPERATION, END = 1, 2, 3, 4, 9


class TreeError(Exception):
    """A tree that cannot be used. The message says what it lacks."""


def _number(cells: tuple[int, ...]) -> int:
    return sum(cell << 32 * place for place, cell in enumerate(reversed(cells)))


@dataclass(eq=False)
class Node:
    name: str = ""
    parent: "Node | None" = None
    properties: dict[str, bytes] = field(default_factory=dict)
    children: "dict[str, Node]" = field(default_factory=dict)

    def __str__(self) -> str:
        """Returns its path."""
        return f"{str(self.parent).rstrip('/')}/{self.name}" if self.parent else "/"

    def add_child(self, name: str) -> "Node":
        return self.children.setdefault(name, Node(name, self))

    def with_descendants(self) -> Iterator["Node"]:
        yield self
        for name in sorted(self.children):
            yield from self.children[name].with_descendants()

    @property
    def enabled(self) -> bool:
        return self.texts("status") in ([], ["okay"], ["ok"])

    @property
    def in_use(self) -> bool:
        """Whether it is enabled, and so is each bus above it."""
        return self.enabled and (not self.parent or self.parent.in_use)

    def is_like(self, *beginnings: str) -> bool:
        """Returns whether one of its compatible strings begins with one of these."""
        return any(name.startswith(beginnings) for name in self.texts("compatible"))

    def has(self, name: str) -> bool:
        return name in self.properties

    def texts(self, name: str) -> list[str]:
        return self._bytes(name).decode(errors="replace").split("\0")[:-1]

    def cells(self, name: str) -> tuple[int, ...]:
        data = self._bytes(name)
        return struct.unpack_from(f">{len(data) // 4}I", data)

    def cell(self, name: str, default: int = 0) -> int:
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
        """The address that the processor uses, or None behind a bus that maps none."""
        bus = self.parent
        if not bus or not (cells := self.cells("reg")[: bus._width("address")]):
            return None
        address: int | None = _number(cells)
        while address is not None and (outer := bus.parent):
            address, bus = bus._translated(address, outer), outer
        return address

    def _width(self, kind: str) -> int:
        if self.has(f"#{kind}-cells") or not self.parent:
            return self.cell(f"#{kind}-cells", 1)
        return self.parent._width(kind)

    def _translated(self, address: int, outer: "Node") -> int | None:
        if not (cells := self.cells("ranges")):
            return address if self.has("ranges") else None
        inner_end = self._width("address")
        outer_end = inner_end + outer._width("address")
        width = max(outer_end + self._width("size"), 1)
        for entry in (cells[start : start + width] for start in range(0, len(cells), width)):
            if 0 <= (offset := address - _number(entry[:inner_end])) < _number(entry[outer_end:]):
                return _number(entry[inner_end:outer_end]) + offset
        return None

    def _bytes(self, name: str) -> bytes:
        return self.properties.get(name, b"")


class Tree:
    def __init__(self, root: Node) -> None:
        self._root = root
        self.nodes = list(root.with_descendants())

    @classmethod
    def empty(cls) -> "Tree":
        """Returns the tree of a machine that has none."""
        return cls(Node())

    def node_called(self, path: str) -> Node | None:
        return next((node for node in self.nodes if str(node) == path), None)

    def compatible_with(self, name: str) -> list[Node]:
        return [node for node in self.nodes if name in node.texts("compatible") and node.enabled]

    def referring_to(self, target: Node, name: str) -> list[Node]:
        phandle = target.cell("phandle")
        return [node for node in self.nodes if phandle and node.cell(name) == phandle]

    def shortest_name(self, node: Node) -> str:
        namesakes = [other for other in self.nodes if other.name == node.name]
        return node.name if len(namesakes) == 1 else str(node)

    def label(self, node: Node) -> str | None:
        """Returns a node's label. Only a tree that was compiled with `dtc -@` keeps its labels."""
        symbols = self._root.children.get("__symbols__", Node())
        labels = sorted(symbols.properties)
        return next((label for label in labels if symbols.texts(label) == [str(node)]), None)

    def at(self, phandle: int) -> Node:
        if node := self._by_phandle.get(phandle):
            return node
        raise TreeError(f"no node has the phandle {phandle:#x}")

    def specifier(self, node: Node, name: str, kind: str) -> tuple[Node, tuple[int, ...]]:
        """Returns the provider of the first entry in a list such as `pwms`, and its cells."""
        if not (cells := node.cells(name)):
            raise TreeError(f"it has no {name}")
        provider = self.at(cells[0])
        count = provider.cell(f"#{kind}-cells")
        if not 0 < count < len(cells):
            raise TreeError(f"its {name} does not match the #{kind}-cells of {provider}")
        return provider, cells[1 : count + 1]

    @cached_property
    def _by_phandle(self) -> dict[int, Node]:
        return {node.cell("phandle"): node for node in self.nodes if node.has("phandle")}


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
