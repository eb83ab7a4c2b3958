"""A board's disk, changed on the host with no boot, as a product's image is built."""

import subprocess
from contextlib import contextmanager

from tests.arm.machine import QEMU, on_host

# As image builders do: no service starts, and /sys and /proc are the host's.
PREPARE = """
    mount -t proc proc /proc; mount -t sysfs sysfs /sys; mount -t tmpfs tmpfs /run
    mount -t devtmpfs devtmpfs /dev
    echo 'APT::Get::Assume-Yes true;' >/etc/apt/apt.conf.d/yes
"""


class Chroot:
    def __init__(self, arch, root):
        self.root = root
        self._cpu = QEMU[arch][-1]

    def run(self, script):
        """Returns all that the script has printed. It must succeed."""
        result = subprocess.run(
            [
                *("unshare", "--mount", "--pid", "--fork", "chroot", self.root, "env", "-i"),
                *("PATH=/usr/local/bin:/usr/bin:/usr/sbin", "DEBIAN_FRONTEND=noninteractive"),
                *(f"QEMU_CPU={self._cpu}", "sh", "-ec", f"{PREPARE}\n{script}"),
            ],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
        )
        assert result.returncode == 0, f"{script}\n{result.stdout}"
        return result.stdout


@contextmanager
def changed_copy(arch, image, copy):
    """Yields the chroot of a copy of the image. If the block fails, no copy is left."""
    partial, root = copy.with_suffix(".partial"), copy.with_suffix(".root")
    on_host("cp", "--sparse=always", image, partial)
    root.mkdir(exist_ok=True)
    on_host("mount", "-o", "loop", partial, root)
    try:
        yield Chroot(arch, root)
    finally:
        on_host("umount", root)
        root.rmdir()
    partial.rename(copy)
