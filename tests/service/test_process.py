"""The daemon as a process: start-up, signals, reloading, bus outages, systemd and logind."""

import compileall
import os
import shutil
import signal
import socket
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from ledbld.backend.sim.backend import SimBackend
from ledbld.base.clock import SECOND
from ledbld.base.loop import Loop
from ledbld.config.cache import ConfigCache
from ledbld.service.daemon import Daemon
from ledbld.service.systemd_link import SystemdLink
from ledbld.state.store import StateStore
from tests.support.boards import apart, bd81a76, bd658x, config_of, write_config
from tests.support.busctl import PANEL, SIMULATOR
from tests.support.memory import process_status
from tests.support.process import BIN, PROJECT, command
from tests.support.sysfs import add_pwm
from tests.support.waiting import PATIENCE_S, wait_until


class FakeSystemd:
    """Receives sd_notify messages. A thread reads them, as a full socket would block the daemon."""

    def __init__(self, path):
        self.env = {"NOTIFY_SOCKET": str(path), "WATCHDOG_USEC": "300000"}
        self.messages = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(str(path))
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        with self._socket:
            while message := self._socket.recv(4096):
                self.messages.append(message.decode())

    def wait_for(self, text, times=1):
        wait_until(lambda: self.messages.count(text) >= times, lambda: self.messages)

    def close(self):
        if self._reader.is_alive():
            self._socket.shutdown(socket.SHUT_RD)
        self._reader.join()


@pytest.fixture
def manager(tmp_path):
    with closing(FakeSystemd(tmp_path / "notify")) as listening:
        yield listening


def test_a_second_daemon_with_a_runtime_directory_of_its_own_touches_no_pin(bus, tmp_path):
    bus.daemon()
    channel = add_pwm(tmp_path / "sys", "pwm")
    arguments = [
        "run",
        "--bus",
        "session",
        "--state-dir",
        tmp_path,
        "--runtime-dir",
        tmp_path / "run",
    ]
    arguments += ["--config", write_config(tmp_path / "other.toml", main=bd81a76())]
    env = {"BENCH_SYS": str(tmp_path / "sys"), "BENCH_PINS": "1"}
    second = bus.spawn(sys.executable, "-m", "benchmarks.subject", *arguments, env=env)
    assert (second.wait(PATIENCE_S), "already running" in second.log) == (1, True)
    assert (channel / "period").read_text() == "0\n"


def test_a_second_daemon_fails_and_leaves_the_first_alone(bus, tmp_path):
    first = bus.daemon()
    trace = tmp_path / "kept.vcd"
    trace.write_text("an earlier trace")
    second = command(
        "ledbld", "run", "--simulate", "--bus", "session", "--trace", trace, env=bus.env
    )
    assert second.returncode == 1
    assert "already running" in second.stderr
    assert (bus.busctl["State"], trace.read_text()) == ("on", "an earlier trace")
    assert first.stop() == 0


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--simulate", "--bus", "session", "--trace", "/no/such.vcd"], 1, "cannot write /no/such"),
        (["--trace", "pins.vcd"], 2, "add --simulate"),
    ],
)
def test_a_failed_start_names_the_cause(bus, arguments, status, message):
    result = command("ledbld", "run", *arguments, env=bus.env)
    assert result.returncode == status
    assert message in result.stderr


def test_real_hardware_never_falls_back_to_simulation(bus, tmp_path):
    table = bd81a76(pins={"en": "NO-SUCH-LINE", "fail1": None, "fail2": None})
    table["pwm"]["chip"] = "no-such.pwm"
    options = [
        "--config",
        write_config(tmp_path / "real.toml", main=table),
        "--state-dir",
        tmp_path,
    ]
    daemon = bus.spawn(BIN / "ledbld", "run", "--bus", "session", *options)
    bus.busctl.wait(State="recovering", Faults=["io-error"], ActualBrightness=0)
    assert "NO-SUCH-LINE" in daemon.log
    assert "this panel is real" in bus.ledblctl("inject", "thermal").stderr
    assert daemon.stop() == 0


def test_run_warns_of_a_narrow_range(bus):
    daemon = bus.daemon(main=bd658x("BD6581GU", "pwmdrv", pwm={"frequency_hz": 2000}))
    assert "a dimming range of only 10:1" in daemon.log


RUN = (BIN / "ledbld", "run", "--simulate", "--bus", "session")


@pytest.mark.parametrize("socket_listens", [False, True])
def test_the_backlight_is_on_before_there_is_a_bus(bus, manager, socket_listens):
    bus.process.stop()
    path = bus.address.partition("=")[2]
    # A bus that is stopped so soon may leave its socket behind.
    Path(path).unlink(missing_ok=True)
    with socket.socket(socket.AF_UNIX) as unanswered:
        if socket_listens:
            unanswered.bind(path)
            unanswered.listen()
        daemon = bus.spawn(*RUN, env=manager.env)
        manager.wait_for("STATUS=main: on, 600/1000")
        assert "READY=1" in manager.messages
    Path(path).unlink(missing_ok=True)
    bus.start()
    bus.busctl.wait(State="on", ActualBrightness=600)
    assert daemon.log.count("without D-Bus") == 1


def test_the_panel_is_monitored_while_the_bus_restarts(bus):
    daemon = bus.daemon(main=bd81a76(idle={"dim_s": 1, "devices": []}, recovery={"retry_s": 1}))
    for outages in (1, 2):
        bus.client().call(PANEL, "Inhibit", "s", "it ends with its bus")
        bus.busctl.call("InjectFault", "su", "over-current", 300, interface=SIMULATOR)
        bus.process.stop()
        wait_until(lambda times=outages: daemon.log.count("fail1 recovered") == times)
        bus.start()
        bus.busctl.wait(State="on", LimitedBy="idle", FaultCount=outages)
        assert daemon.log.count("without D-Bus") == outages
    signals = bus.client().record_signals()
    bus.busctl.call("SetBrightness", "uu", 7, 0)
    assert sum("Brightness" in signal[2] for signal in signals()) == 1


def test_without_a_bus_the_runtime_directory_lock_stops_a_second_daemon(bus, tmp_path):
    bus.process.stop()
    first = bus.spawn(*RUN, "--runtime-dir", tmp_path)
    first.wait_for_log("without D-Bus")
    second = bus.spawn(*RUN, "--runtime-dir", tmp_path)
    assert (second.wait(PATIENCE_S), "already running" in second.log, first.stop()) == (1, True, 0)


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_signal_during_start_up_is_handled_afterwards(bus, tmp_path, number):
    os.mkfifo(path := tmp_path / "slow.toml")
    daemon = bus.spawn(*RUN, "--config", path)
    with path.open("w") as reading_it:
        daemon.send_signal(number)
        path.unlink()
        reading_it.write(write_config(path, main=bd81a76()).read_text())
    if number == signal.SIGHUP:
        daemon.wait_for_log("Reloaded")
        bus.busctl.wait(State="on")
    else:
        assert daemon.wait(PATIENCE_S) == 0


def test_it_runs_with_its_standard_streams_closed(bus):
    daemon = bus.spawn("sh", "-c", 'exec "$@" <&- >&- 2>&-', "sh", *RUN)
    bus.busctl.wait(State="on")
    assert daemon.stop() == 0


HOSTILE = {
    "dotted": "a." * 120_000 + "a = 1",
    "quoted": "'a' . " * 40_000 + "a = 1",
    "header": "[" + "a." * 1000 + "a]",
    "inline": "x = {" + "a." * 100_000 + "a = 1}",
    "nested": "a = " + "{a.a.a.a = " * 100 + "1" + "}" * 100,
    "long": "[" + "a" * 120_000 + "]\n" + "".join(f"k{n} = 1\n" for n in range(10_000)),
    "many": "[panel.main]\n" + "".join(f"k{n}=1\n" for n in range(25_000)),
    "unclosed": '"' + 'a\\"' * 80_000,
}


def test_a_hostile_configuration_is_rejected_within_memory_and_time_limits(bus, tmp_path):
    daemon = bus.daemon(main=bd81a76())
    before_kib = process_status(daemon.pid, "VmHWM")
    capped = ("sh", "-c", 'ulimit -d 150000; ulimit -t 5; exec "$@"', "sh")
    for rejections, text in enumerate(HOSTILE.values(), 1):
        (tmp_path / "ledbld.toml").write_text(text)
        check = bus.spawn(*capped, BIN / "ledbld", "check", "--config", tmp_path / "ledbld.toml")
        daemon.send_signal(signal.SIGHUP)
        assert (check.wait(PATIENCE_S), len(check.log) < 20_000) == (78, True)
        wait_until(lambda times=rejections: daemon.log.count("The old settings stay") == times)
    assert process_status(daemon.pid, "VmHWM") - before_kib < 50 * 1024
    assert bus.busctl["State"] == "on"


def test_reload(bus, tmp_path):
    daemon = bus.daemon(main=bd81a76())
    (tmp_path / "ledbld.toml").write_text("[panel.main")
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("The old settings stay")
    assert bus.busctl["DutyNs"] == 281_873

    changed = bd81a76(brightness={"curve": "linear"}, pins={"en": "OTHER"})
    write_config(tmp_path / "ledbld.toml", main=changed)
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("a restart is needed for panel.main.pins")
    bus.busctl.wait(DutyNs=600_000, State="on")


def test_the_daemon_process_never_loads_pydantic(bus):
    daemon = bus.daemon(main=bd81a76())
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("Reloaded")
    libraries = Path(f"/proc/{daemon.pid}/maps").read_text()
    assert ("libgio" in libraries, "pydantic" in libraries) == (True, False)


def test_a_restart_imports_pydantic_only_for_a_changed_configuration(bus, tmp_path):
    def restart(fade_ms, directory="--runtime-dir"):
        table = bd81a76(brightness={"fade_ms": fade_ms})
        options = directory, tmp_path
        daemon = bus.daemon(*options, env={"PYTHONPROFILEIMPORTTIME": "1"}, main=table)
        assert (bus.busctl["FadeMs"], daemon.stop()) == (fade_ms, 0)
        return "pydantic" in daemon.log

    assert [restart(fade_ms) for fade_ms in (10, 10, 20)] == [True, False, True]
    assert not restart(20, "--state-dir")
    cache = tmp_path / "config.cache"
    cache.write_bytes(cache.read_bytes()[:-20])
    assert restart(20)


def test_the_cache_works_where_only_bytecode_is_installed(bus, tmp_path):
    package = shutil.copytree(PROJECT / "ledbld", tmp_path / "site/ledbld")
    compileall.compile_dir(package, legacy=True, quiet=1)
    for source in package.rglob("*.py"):
        source.unlink()
    env, imported = {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONPATH": str(package.parent)}, []
    for _ in range(2):
        daemon = bus.daemon("--runtime-dir", tmp_path, env=env, main=bd81a76())
        assert daemon.stop() == 0
        imported.append("pydantic" in daemon.log)
    assert imported == [True, False]


def test_a_boot_loads_the_cached_configuration_from_the_state_directory(tmp_path, monkeypatch):
    path, config = write_config(tmp_path / "ledbld.toml", main=bd81a76()), config_of(main=bd81a76())
    ConfigCache(path, tmp_path / "missing", tmp_path).store(config)
    cache = ConfigCache(path, tmp_path / "missing", tmp_path)
    assert cache.load() == config

    with monkeypatch.context() as another_user:
        another_user.setattr(os, "geteuid", lambda: os.getuid() + 1)
        assert cache.load() is None
    stored = tmp_path / "config.cache"
    stored.write_bytes(stored.read_bytes().replace(b"FAIL2\x94", b"FAIL3\x94"))
    assert cache.load() is None


def test_a_configuration_rejected_at_the_start_is_named_in_the_status(bus, manager, tmp_path):
    (path := tmp_path / "ledbld.toml").write_text("[panel.main]\nx =\n")
    assert bus.spawn(*RUN, "--config", path, env=manager.env).wait(PATIENCE_S) == 78
    (status,) = wait_until(lambda: manager.messages)
    assert status.startswith(f"STATUS={path}: Invalid value (at line 2")


def test_a_module_that_cannot_be_imported_is_named(bus, tmp_path):
    (tmp_path / "gpiod.py").write_text("raise ImportError('libgpiod.so.3 is missing')")
    daemon = bus.spawn(*RUN, env={"PYTHONPATH": str(tmp_path)})
    assert daemon.wait(PATIENCE_S) == 1
    assert "libgpiod.so.3 is missing; install" in daemon.log


def test_the_level_is_saved_at_exit(bus, tmp_path):
    daemon = bus.daemon("--state-dir", tmp_path / "state")
    bus.busctl.set("Brightness", "u", 333)
    assert daemon.stop() == 0
    bus.daemon("--state-dir", tmp_path / "state")
    assert bus.busctl["Brightness"] == 333


def test_readiness_status_and_watchdog(bus, manager):
    daemon = bus.daemon(env=manager.env)
    manager.wait_for("READY=1")
    bus.busctl.call("InjectFault", "su", "over-current", 0, interface=SIMULATOR)
    manager.wait_for("STATUS=main: faulted, 600/1000, fail1")
    manager.wait_for("WATCHDOG=1", 3)
    daemon.terminate()
    manager.wait_for("STOPPING=1")
    assert daemon.wait(PATIENCE_S) == 0


def test_the_watchdog_is_not_fed_after_an_exception(manager, monkeypatch):
    for name, value in manager.env.items():
        monkeypatch.setenv(name, value)
    loop = Loop()
    config = config_of(main=bd81a76())
    store = StateStore(None, None, loop, None)
    SystemdLink(loop, Daemon(config, SimBackend(config.panel, loop), loop, store)).ready()
    loop.call(lambda: 1 / 0)
    loop.call_later(SECOND // 2, loop.quit)
    loop.run()
    manager.close()
    assert manager.messages[1:] == ["READY=1", "WATCHDOG=1"]


def test_a_closed_notify_socket_does_not_prevent_the_stop(bus, manager):
    daemon = bus.daemon(env=manager.env)
    manager.close()
    assert daemon.stop() == 0


def test_eight_busy_clients_stop_neither_recovery_nor_the_watchdog(bus, manager):
    bus.daemon(env=manager.env)
    clients = [bus.spawn(sys.executable, "-m", "tests.support.flood") for _ in range(8)]
    for client in clients:
        client.wait_for_log("calling")
    bus.busctl.call("InjectFault", "su", "over-current", 1, interface=SIMULATOR)
    bus.busctl.wait(State="on", ResetCount=1)
    manager.wait_for("WATCHDOG=1", manager.messages.count("WATCHDOG=1") + 10)
    assert [client.poll() for client in clients] == [None] * 8


def test_fades_with_blocking_writes_do_not_starve_the_bus(bus):
    board = bd81a76(pwm={"frequency_hz": 100, "controller": "imx-tpm"})
    names = ["main", *(f"rear{number}" for number in range(7))]
    bus.daemon(**{name: apart(board, name) for name in names})
    for name in names:
        bus.busctl.panel(name).call("SetBrightness", "uu", 1000, 120_000)
    bus.busctl.set("Power", "b", False)
    bus.busctl.wait(State="off")
    assert bus.busctl.panel("rear0")["ActualBrightness"] < 1000


def test_suspend_with_a_logind_that_starts_late_and_exits(bus):
    bus.daemon()
    logind = bus.spawn(sys.executable, "-W", "ignore", "-m", "tests.support.logind")
    logind.wait_for_log("taken sleep delay\n")
    logind.send_signal(signal.SIGUSR1)
    logind.wait_for_log("released\n")
    assert (bus.busctl["State"], bus.busctl["LimitedBy"]) == ("off", "suspend")
    logind.send_signal(signal.SIGUSR1)
    logind.wait_for_log("released\ntaken sleep delay\n")
    bus.busctl.wait(State="on", ActualBrightness=600, FaultCount=0)

    logind.send_signal(signal.SIGUSR1)
    bus.busctl.wait(State="off")
    logind.stop()
    bus.busctl.wait(State="on")


def test_a_failed_request_for_the_delay_lock_is_retried(bus):
    daemon = bus.daemon()
    arguments = sys.executable, "-W", "ignore", "-m", "tests.support.logind"
    logind = bus.spawn(*arguments, "org.freedesktop.DBus.Error.TimedOut")
    logind.wait_for_log("taken sleep delay\n")
    assert "polkitd" not in daemon.log
    logind.stop()
    bus.spawn(*arguments, "org.freedesktop.login1.OperationInProgress")
    bus.busctl.wait(State="off", LimitedBy="suspend")
