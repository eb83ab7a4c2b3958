"""Runs the real boot script on a fake sysfs of plain files, laid out as the kernel does.

The script and its panel files are copied with each absolute path prefixed by a directory. The
shell's trace gives the order of the writes. tests/kernel runs the same script on a real sysfs.
"""

import re
import shlex
import shutil
import subprocess
from hashlib import sha256
from pathlib import Path

from ledbld.cli.first_light import first_light
from tests.support.boards import write_config
from tests.support.device_tree import compiled, unpacked
from tests.support.process import PATIENCE_S, PROJECT

SHELLS = {"dash": ["dash"], "busybox": ["busybox", "sh"], "klibc": ["/usr/lib/klibc/bin/sh"]}
LINES = ["EN", "RSTB", "FAULT", "FAIL1", "FAIL2", "POW", "DRV", "FAILSEL"]
LINES += ["VBAT", "VCC", "VIN", "LEDEN1", "LEDEN2"]
TREE = """/dts-v1/;
/ {
    #address-cells = <1>; #size-cells = <1>;
    gate: gate { compatible = "vendor,gate"; #clock-cells = <1>; };
    timer { PARENT pwm: pwm { compatible = DRIVER; #pwm-cells = <3>; clocks = <&gate 7>; }; };
    clock { compatible = "brcm,bcm2835-pwm"; #pwm-cells = <3>; };
    gpio: gpio@1000 { compatible = "vendor,gpio"; reg = <0x1000 16>; gpio-controller;
        #gpio-cells = <2>; gpio-line-names = LINES; };
    i2c@2000 { compatible = "vendor,i2c"; reg = <0x2000 16>; #address-cells = <1>;
        #size-cells = <0>;
        dac@60 { compatible = "microchip,mcp4725"; reg = <0x60>; label = "dac"; };
    };
    MORE
};"""
BASE = 512


def fill(directory, **files):
    """Creates the directory, writes one file for each keyword, and returns the directory."""
    directory.mkdir(parents=True, exist_ok=True)
    for name, value in files.items():
        (directory / name).write_text(f"{value}\n")
    return directory


class Board:
    """A fake board. ledbld writes under `image`, and the script runs on copies under `root`."""

    def __init__(self, directory, shell="dash", driver=("brcm,bcm2835-pwm",), parent=(), more=""):
        self.image, self.root, self._shell = directory / "image", directory / "root", SHELLS[shell]
        self.sys, self.steps = self.root / "sys", self.image / "etc/ledbld/first-light"
        self.config = fill(self.image / "etc/ledbld") / "ledbld.toml"
        self.trace = []
        # Shell code that runs before the script, for example to replace `sleep` with a function.
        self.prelude = ""
        source = TREE.replace("MORE", more).replace("LINES", _strings(LINES))
        source = source.replace("DRIVER", _strings(driver))
        source = source.replace("PARENT", f"compatible = {_strings(parent)};" * bool(parent))
        self.dtb = compiled(source, directory / "board.dtb")
        self.tree = unpacked(self.dtb, fill(self.sys / "firmware/devicetree") / "base")
        self.gpio = fill(self.sys / "class/gpio", export="")
        fill(self.root / "run/ledbld")
        timers = "version\nbases\nnow at 5000000000 nsecs"
        fill(self.root / "proc", uptime="0.00 0.00", timer_list=timers)
        # `sleep` returns at once. Delays appear only in the trace.
        (fill(self.root / "bin") / "sleep").symlink_to(shutil.which("true"))
        # The script must never reach the host's service manager.
        (self.root / "bin/systemctl").symlink_to(shutil.which("false"))
        self.pwms = {"pwm": self.add_pwm("timer/pwm", 3), "sync": self.add_pwm("clock", 0)}
        self.chip = self.add_gpio_chip("gpio@1000", "gpio@1000", 2, BASE, "soc")
        self.dac = fill(self._device("dac@60", "i2c@2000/dac@60") / "iio:device1")
        self._link("bus/iio/devices", fill(self.dac, out_voltage0_raw=0))

    def _device(self, name, node):
        device = fill(self.sys / "devices" / name)
        if not (device / "of_node").exists():
            (device / "of_node").symlink_to(self.tree / node)
        return device

    def _link(self, directory, device):
        (fill(self.sys / directory) / device.name).symlink_to(device)

    def add_pwm(self, node, number):
        """Returns the directory of channel 0, which is always exported in the fake sysfs."""
        device = self._device(node, node)
        chip = fill(device / f"pwm/pwmchip{number}", export="", npwm=2)
        (chip / "device").symlink_to(device)
        self._link("class/pwm", chip)
        return fill(chip / "pwm0", period=0, duty_cycle=0, enable=0, polarity="normal")

    def add_gpio_chip(self, device, node, number, base, label):
        """Returns the new chip's entry in /sys/class/gpio."""
        parent = self._device(device, device)
        self._link("bus/gpio/devices", self._device(f"{device}/gpiochip{number}", node))
        for offset in range(len(LINES)):
            fill(self.gpio / f"gpio{base + offset}", direction="in", value=0)
        return fill(parent / f"gpio/gpiochip{base}", base=base, label=label, ngpio=len(LINES))

    def add_backlight(self, name, **files):
        return fill(self.sys / "class/backlight" / name, **{"brightness": 0, "bl_power": 0} | files)

    def line(self, name):
        return self.gpio / f"gpio{BASE + LINES.index(name)}"

    def write_config(self, table):
        """Writes the configuration, mapping the test boards' PWM chip "pwm" to this board's."""
        if table.get("pwm", {}).get("chip") == "pwm":
            table = table | {"pwm": table["pwm"] | {"chip": "timer:pwm"}}
        write_config(self.config, main=table)

    def install(self, table):
        self.write_config(table)
        first_light(None, self.dtb, self.image)
        self.copy_image()

    def _relocate(self, text):
        return re.sub(r"(?<![\w/*}])/(sys|etc|run|proc|var)/", rf"{self.root}/\1/", text)

    def copy_image(self):
        shutil.rmtree(self.root / "etc", ignore_errors=True)
        shutil.copytree(self.image / "etc", self.root / "etc", symlinks=True)
        files = list((self.root / "etc/ledbld/first-light").glob("*"))
        for path in files:
            before = path.read_text()
            path.write_text(after := self._relocate(before))
            for checksums in (each for each in files if each.name == "checksums"):
                digests = (sha256(text.encode()).hexdigest() for text in (before, after))
                checksums.write_text(checksums.read_text().replace(*digests))

    def run(self, *words, **variables):
        """Runs the script. `trace` then lists writes as (file, value) and delays in seconds."""
        script = self.root / "first-light"
        text = (PROJECT / "systemd/first-light").read_text()
        script.write_text(self._relocate(f"{self.prelude}\n{text}"))
        result = subprocess.run(
            [*self._shell, "-x", script, *words],
            env={"PATH": f"{self.root}/bin:/usr/bin:/bin", **variables},
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
            check=False,
        )
        self.trace = []
        for line in re.findall(r"^\+ ((?:put \S*/sys/|sleep ).*)", result.stderr, re.M):
            _, first, *value = shlex.split(line)
            self.trace.append((Path(first).resolve(), *value) if value else float(first))
        result.stderr = re.sub(r"^\+.*\n", "", result.stderr, flags=re.M)
        return result

    def pin_writes(self):
        writes = (each for each in self.trace if isinstance(each, tuple))
        return [each for each in writes if each[0].name not in ("export", "uevent")]


def _strings(texts):
    return ", ".join(f'"{text}"' for text in texts)


def value_of(path):
    return path.read_text().strip()
