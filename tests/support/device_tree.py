"""Device trees, compiled by dtc and laid out as the kernel shows them in sysfs."""

import struct
import subprocess

BEGIN_NODE, END_NODE, PROPERTY, END = 1, 2, 3, 9


def compiled(source, path, labels=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    words = ["dtc", "-q", *["-@"] * labels, "-o", path, "-O", "dtb", "-"]
    subprocess.run(words, input=source, text=True, check=True)
    return path


def unpacked(blob_path, directory):
    blob = blob_path.read_bytes()
    at, names_at = struct.unpack_from(">II", blob, 8)
    nodes = [directory]
    while (token := int.from_bytes(blob[at : at + 4])) != END:
        at += 4
        if token == BEGIN_NODE:
            name = blob[at : blob.index(0, at)]
            nodes.append(nodes[-1] / name.decode())
            nodes[-1].mkdir()
            at += len(name) + 1
        elif token == END_NODE:
            nodes.pop()
        elif token == PROPERTY:
            length, offset = struct.unpack_from(">II", blob, at)
            name = blob[names_at + offset : blob.index(0, names_at + offset)]
            (nodes[-1] / name.decode()).write_bytes(blob[at + 8 : at + 8 + length])
            at += 8 + length
        at += -at % 4
    return directory
