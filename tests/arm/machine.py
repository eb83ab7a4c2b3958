"""An emulated ARM board with one core, as the host sees it."""

import re
import socket
import subprocess
from base64 import b64decode, b64encode
from pathlib import Path
from typing import NamedTuple

from tests.support.waiting import wait_until

QEMU = {
    "armhf": ["qemu-system-arm", "-cpu", "cortex-a7"],
    "arm64": ["qemu-system-aarch64", "-cpu", "cortex-a53"],
}
BOARD = ["-M", "virt,highmem=off", "-m", "1024", "-nic", "none", "-display", "none"]
# Each instruction advances the guest's clock by 4 ns, however busy the host is.
COUNT_INSTRUCTIONS = ["-icount", "shift=2"]
# Debian's arm64 kernel has no driver for that display.
HAS_DISPLAY = "armhf"
# Long enough for DKMS. Only a failing test waits this long.
PATIENCE_S = 1200
EVENT = re.compile(
    r"([\d.]+): (?:gpio_value: \d+ set (\d)|pwm_apply: \S+ period=(\d+) duty_cycle=(\d+) "
    r"polarity=\d enabled=(\d) err=0)"
)


def on_host(*words):
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def build_tree(arch, directory, more=""):
    """Returns the board's .dtb file: QEMU's own tree, with the backlight and the display."""
    plain, source, blob = (directory / name for name in ("virt.dtb", "board.dts", "board.dtb"))
    on_host(*QEMU[arch], *BOARD, "-M", f"dumpdtb={plain}")
    parts = ["board.dtsi", *["display.dtsi"] * (arch == HAS_DISPLAY)]
    added = "".join(Path(__file__).with_name(part).read_text() for part in parts)
    source.write_text(f"{on_host('dtc', '-q', '-Odts', plain)}\n{added}{more}")
    on_host("dtc", "-q", "-o", blob, source)
    return blob


class Pins(NamedTuple):
    """The enable line and the PWM after one write. `time_s` counts from the kernel's start."""

    time_s: float = 0
    enable: bool = False
    period_ns: int = 0
    duty_ns: int = 0

    @property
    def lit(self):
        return self.enable and self.duty_ns > 0


class Machine:
    """Its disk is a copy of `image`. The folder `share` can be mounted with `mount_share`."""

    def __init__(self, arch, image, directory, share, more_tree=""):
        self.disk = directory / "disk.img"
        self.has_display = arch == HAS_DISPLAY
        self._qemu = [*QEMU[arch], *BOARD]
        self._directory = directory
        self._share = share
        self._process = None
        on_host("cp", "--sparse=always", image, self.disk)
        build_tree(arch, directory, more_tree)

    def _load(self, prefix):
        """Copies a file of /boot from the disk, as a bootloader does."""
        listing = on_host("debugfs", "-R", "ls -p /boot", self.disk)
        (name,) = re.findall(rf"/({prefix}[^/]*)/", listing)
        on_host("debugfs", "-R", f"dump /boot/{name} {self._directory / prefix}", self.disk)
        return self._directory / prefix

    def append_offline(self, path, text):
        """Adds to a file on the disk of a board that is switched off."""
        copy = self._directory / "edited"
        copy.write_text(f"{on_host('debugfs', '-R', f'cat {path}', self.disk)}\n{text}")
        for request in (f"rm {path}", f"write {copy} {path}"):
            on_host("debugfs", "-w", "-R", request, self.disk)

    def boot(self, options="rw", initramfs="initrd.img", qemu_options=()):
        """Returns when the boot has ended. A machine that is running is shut down first."""
        self.shut_down()
        folder = self._directory
        with socket.socket(socket.AF_UNIX) as listener:
            (folder / "agent").unlink(missing_ok=True)
            listener.bind(str(folder / "agent"))
            listener.listen()
            listener.settimeout(PATIENCE_S)
            kernel = "root=/dev/vda mem=768M console=ttyAMA0 quiet vt.global_cursor_default=0"
            # QEMU translates a library again for each new address.
            kernel += " norandmaps"
            self._process = subprocess.Popen(
                [
                    *self._qemu,
                    *qemu_options,
                    *("-kernel", self._load("vmlinuz"), "-initrd", self._load(initramfs)),
                    *("-dtb", folder / "board.dtb", "-append", f"{kernel} {options}"),
                    *("-serial", f"file:{folder / 'console'}"),
                    *("-drive", f"file={self.disk},format=raw,if=none,id=disk,cache=unsafe"),
                    *("-device", "virtio-blk-device,drive=disk"),
                    *("-fsdev", f"local,id=share,path={self._share},security_model=none"),
                    *("-device", "virtio-9p-device,fsdev=share,mount_tag=share"),
                    *("-chardev", f"socket,id=agent,path={folder / 'agent'}"),
                    *("-device", "virtio-serial-device"),
                    *("-device", "virtserialport,chardev=agent,name=agent"),
                ]
            )
            connection, _ = listener.accept()
        with connection:
            connection.settimeout(PATIENCE_S)
            self._agent = connection.makefile("rwb")
        assert self._agent.readline() == b"ready\n", (folder / "console").read_text()
        self.run("systemctl is-system-running --wait", check=False)

    def run(self, script, check=True):
        self._send(script)
        answer = b64decode(self._agent.readline()).decode(errors="replace")
        output, status = answer[:-4].strip(), int(answer[-4:])
        assert not (check and status), f"{script}\nended with {status}:\n{output}"
        return output

    def _send(self, script):
        self._agent.write(b64encode(script.encode()) + b"\n")
        self._agent.flush()

    def wait_for(self, text, script):
        """Runs the script until its output holds the text. Returns that output."""
        outputs = []

        def found():
            outputs.append(self.run(f"sleep 1; {script}", check=False))
            return text in outputs[-1]

        wait_until(found, lambda: f"{text!r} is not in:\n{outputs[-1]}", PATIENCE_S / 4)
        return outputs[-1]

    def mount_share(self):
        """Makes the packages available on /mnt, and apt ready to install them unasked."""
        self.run("mountpoint -q /mnt || mount -t 9p -o trans=virtio,ro share /mnt")
        self.run("echo 'APT::Get::Assume-Yes true;' >/etc/apt/apt.conf.d/yes")

    def pins(self):
        """Each state since the kernel's start, by its tracepoints."""
        states = [Pins()]
        trace = self.run("cat /sys/kernel/tracing/trace")
        for time_s, level, period_ns, duty_ns, enabled in EVENT.findall(trace):
            state = states[-1]._replace(time_s=float(time_s))
            if level:
                states.append(state._replace(enable=level == "1"))
            else:
                duty_ns = int(duty_ns) if enabled == "1" else 0
                states.append(state._replace(period_ns=int(period_ns), duty_ns=duty_ns))
        return states

    def first_light(self):
        """Returns the first lit state. udev may still be loading drivers when the boot ends."""

        def lit():
            return next((state for state in self.pins() if state.lit), None)

        wait_until(lambda: lit() or self.run("sleep 5"), self.pins, PATIENCE_S / 10)
        return lit()

    def display_time_s(self):
        """Returns when the console has switched the display on, on the tracepoints' clock."""
        return float(re.search(r"([\d.]+)\] Console: switching to colour", self.run("dmesg"))[1])

    def shut_down(self):
        if self._process:
            self._send("systemctl poweroff --force")
            self._process.wait(PATIENCE_S)
            self.close()

    def close(self):
        if self._process:
            self._process.kill()
            self._process.wait()
            self._agent.close()
            self._process = None
