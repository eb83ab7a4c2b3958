"""The real commands, on a bus that the test has started."""

import os
import subprocess
import sys
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.boards import write_config
from tests.support.busctl import Busctl
from tests.support.client import Client
from tests.support.waiting import PATIENCE_S, wait_until

PROJECT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def command(name, *arguments, env=None):
    words = [BIN / name, *map(str, arguments)]
    result = subprocess.run(
        words, capture_output=True, text=True, env=env, timeout=PATIENCE_S, check=False
    )
    assert "Traceback" not in result.stderr, result.stderr
    return result


class Process(subprocess.Popen):
    def __init__(self, words, log_path, **options):
        self._log_path = log_path
        with log_path.open("w") as log:
            super().__init__(list(map(str, words)), **{"stdout": log, "stderr": log, **options})

    @property
    def log(self):
        return self._log_path.read_text()

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log, lambda: f"{text!r} is not in:\n{self.log}")

    def stop(self):
        self.terminate()
        return self.wait(PATIENCE_S)


class PrivateBus(ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = directory
        self._numbers = count()
        self.env = dict(os.environ)
        self._socket_dir = self.enter_context(TemporaryDirectory())
        self.address = f"unix:path={self._socket_dir}/bus"
        self.env["DBUS_SESSION_BUS_ADDRESS"] = self.address
        self.busctl = Busctl(["busctl", f"--address={self.address}"])
        self.start()

    def start(self):
        """Also after `process` has been stopped."""
        options = ["--session", "--nofork", "--print-address", f"--address={self.address}"]
        self.process = self.spawn("dbus-daemon", *options, stdout=subprocess.PIPE, text=True)
        self.process.stdout.readline()

    def spawn(self, *words, env=None, **options):
        log_path = self.directory / f"process-{next(self._numbers)}.log"
        process = Process(words, log_path, env=self.env | (env or {}), cwd=PROJECT, **options)
        self.enter_context(process)
        self.callback(self._end, process)
        return process

    @staticmethod
    def _end(process):
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
        # pytest shows it if the test has failed.
        print(process.log, end="")
        for sign in ("Traceback", "CRITICAL", "Warning:"):
            assert sign not in process.log

    def daemon(self, *arguments, env=None, **panels):
        """Returns when the panel `main` is lit and still. With no panels, it is the demo board."""
        if panels:
            arguments += ("--config", write_config(self.directory / "ledbld.toml", **panels))
        words = [BIN / "ledbld", "run", "--simulate", "--bus", "session", *arguments]
        process = self.spawn(*words, env=env)
        self.busctl.wait(State="on")
        wait_until(
            lambda: (now := self.busctl.all())["ActualBrightness"] == now["TargetBrightness"]
        )
        return process

    def client(self, panel="main"):
        client = Client(self.address, panel)
        self.callback(lambda: client.connection.is_closed() or client.close())
        return client

    def ledblctl(self, *arguments):
        return command("ledblctl", "--bus", "session", *arguments, env=self.env)
