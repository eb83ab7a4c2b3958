"""The layer's scripts for sysvinit and BusyBox's init, in BusyBox's shell, on a simulated panel."""

import os
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.boards import bd81a76, write_config
from tests.support.process import BIN, PROJECT
from tests.support.waiting import wait_until

SCRIPTS = PROJECT / "contrib/meta-ledbld/recipes-bsp/ledbld/ledbld/init"


class System:
    """A directory with the init scripts, and with stand-ins for the programs that they run."""

    def __init__(self, bus, root):
        self.bus, self.root = bus, root
        self.config = root / "etc/ledbld/ledbld.toml"
        for directory in ("bin", "run", "etc/init.d", "etc/ledbld/first-light"):
            (root / directory).mkdir(parents=True)
        write_config(self.config, main=bd81a76())
        (root / "log").touch()
        simulated = f"--simulate --bus session --state-dir {root}/state"
        stand_ins = {
            "/usr/bin/ledbld": f'[ "$1" != run ] || set -- "$@" {simulated}\n'
            f'exec {BIN}/ledbld "$@" --config {self.config}',
            "/usr/libexec/ledbld/first-light": "echo first-light $* $SERVICE_RESULT $EXIT_CODE "
            f"$EXIT_STATUS >>{root}/log",
            "logger": f"exec cat >>{root}/log",
            "modprobe": f"echo modprobe $* >>{root}/log",
        }
        for script in SCRIPTS.iterdir():
            text = script.read_text().replace("#!/bin/sh", f"#!{shutil.which('busybox')} sh")
            for path in ("/run/ledbld", "/etc/ledbld"):
                text = text.replace(path, f"{root}{path}")
            for program in stand_ins:
                text = text.replace(program, f"{root}/bin/{program.split('/')[-1]}")
            self._write_script(f"etc/init.d/{script.name}", text)
        for program, text in stand_ins.items():
            self._write_script(f"bin/{program.split('/')[-1]}", f"#!/bin/sh\n{text}\n")

    def _write_script(self, path, text):
        (self.root / path).write_text(text)
        (self.root / path).chmod(0o755)

    def run(self, action, script="init.d/ledbld"):
        """Returns the script's exit status."""
        return self.bus.spawn(self.root / "etc" / script, action).wait()

    def start(self):
        """Returns the daemon's PID, once the backlight is on."""
        assert self.run("start") == 0
        self.bus.busctl.wait(State="on")
        return self.pid("ledbld")

    def pid(self, name):
        with suppress(FileNotFoundError, ValueError):
            return int((self.root / f"run/{name}.pid").read_text())
        return None

    @property
    def log(self):
        return (self.root / "log").read_text()

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log, lambda: f"{text!r} is not in:\n{self.log}")


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


@pytest.fixture
def system(bus, tmp_path):
    system = System(bus, tmp_path / "root")
    yield system
    system.run("stop")
    assert "Traceback" not in system.log


def test_the_first_light_starts_after_the_module_is_loaded(system):
    assert system.run("start", "init.d/ledbld-first-light") == 0
    system.wait_for_log("modprobe -q ledbld_bl\nfirst-light wait\n")


def test_start_status_and_stop(system):
    daemon = system.start()
    supervisor = system.pid("ledbld-supervisor")
    assert (system.start(), system.pid("ledbld-supervisor")) == (daemon, supervisor)
    assert system.run("status") == 0
    assert system.run("stop") == 0
    assert not is_running(daemon)
    assert not is_running(supervisor)
    assert system.run("status") == 3


def test_a_daemon_that_dies_is_restarted(system):
    os.kill(daemon := system.start(), signal.SIGKILL)
    system.wait_for_log("first-light after-stop failure killed 137")
    wait_until(lambda: system.pid("ledbld") not in (None, daemon))
    assert system.bus.busctl.wait(State="on")["Chip"] == "BD81A76EFV-M"


def test_reload_and_restart_keep_the_level(system):
    daemon = system.start()
    system.bus.ledblctl("set", "123")
    assert system.run("reload") == 0
    system.wait_for_log("Reloaded")
    assert system.run("restart") == 0
    wait_until(lambda: system.pid("ledbld") not in (None, daemon))
    assert system.bus.busctl.wait(State="on")["Brightness"] == 123


def test_an_invalid_configuration_runs_the_first_light_and_is_not_retried(system):
    system.config.write_text("[panel.main]\nchip = 'unknown'\n")
    system.run("start")
    system.wait_for_log("The daemon is not restarted")
    assert system.log.count("first-light after-stop failure exited 78") == 1
    wait_until(lambda: system.pid("ledbld-supervisor") is None)


def test_nothing_starts_without_a_configuration(system):
    system.config.unlink()
    assert system.run("start") == 0
    assert system.pid("ledbld-supervisor") is None


@pytest.mark.parametrize("directory", ["rc0.d", "rc6.d"])
def test_a_shutdown_saves_the_state_and_leaves_the_backlight_on(system, directory):
    (system.root / "etc" / directory).mkdir()
    (system.root / "etc" / directory / "K01ledbld").symlink_to("../init.d/ledbld")
    daemon, supervisor = system.start(), system.pid("ledbld-supervisor")
    system.bus.ledblctl("set", "123")
    assert system.run("stop", f"{directory}/K01ledbld") == 0
    assert (system.root / "run/ledbld/ready-for-shutdown").exists()
    assert any("123" in path.read_text(errors="replace") for path in system.root.glob("state/*"))
    assert (system.pid("ledbld"), system.bus.busctl.all()["State"]) == (daemon, "on")

    # This is what init's final SIGTERM does to these processes.
    os.killpg(supervisor, signal.SIGTERM)
    wait_until(lambda: not is_running(daemon) and not is_running(supervisor))
    assert "restarting" not in system.log
