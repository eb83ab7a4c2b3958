"""Compiles device trees with dtc, and unpacks them into the directory layout of sysfs."""

import struct
import subprocess

BEGIN_NODE, END_NODE, PROPERTY, END = 1, 2, 3, 9


def compiled(source, path, labels=True):
    """Compiles `source` to a .dtb file at `path`. `labels` adds the __symbols__ node."""
    path.parent.mkdir(parents=True, exist_ok=True)
    arguments = ["dtc", "-q", *["-@"] * labels, "-o", path, "-O", "dtb", "-"]
    subprocess.run(arguments, input=source, text=True, check=True)
    return path


def unpacked(blob_path, directory):
    """Unpacks a .dtb file into `directory`: a directory per node, and a file per property."""
    blob = blob_path.read_bytes()
    position, strings_offset = struct.unpack_from(">II", blob, 8)
    nodes = [directory]
    while (token := int.from_bytes(blob[position : position + 4])) != END:
        position += 4
        if token == BEGIN_NODE:
            name = blob[position : blob.index(0, position)]
            nodes.append(nodes[-1] / name.decode())
            nodes[-1].mkdir()
            position += len(name) + 1
        elif token == END_NODE:
            nodes.pop()
        elif token == PROPERTY:
            length, offset = struct.unpack_from(">II", blob, position)
            name = blob[strings_offset + offset : blob.index(0, strings_offset + offset)]
            (nodes[-1] / name.decode()).write_bytes(blob[position + 8 : position + 8 + length])
            position += 8 + length
        position += -position % 4
    return directory
