"""A cell as a user sets it up: a folder with a config, devices on ptys, and the `dopusk` command."""

import contextlib
import json
import os
import subprocess
from collections import deque

import tomli_w

from dopusk.daemon.config.model import load_config
from dopusk.daemon.store.listing import sessions_in
from dopusk.daemon.store.reader import SessionReader
from dopusk.simulators.port import Port

from .command import DOPUSK, ForkedCommand, dopusk
from .servers import fetch, free_port
from .waiting import until

__all__ = ["DOPUSK", "Cell", "Typist", "dopusk", "json_lines"]


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


class Typist:
    """A gauge that prints what the test tells it to."""

    def __init__(self):
        self._unsent = deque()

    def print(self, *lines):
        self._unsent.extend(line if isinstance(line, bytes) else f"{line}\r\n".encode() for line in lines)

    def receive(self, data, now_s):
        pass

    def transmit(self, now_s):
        return b"".join(self._unsent.popleft() for _ in range(len(self._unsent)))


class Cell:
    """With `forks`, its daemon is forked from a process that has done the slow imports, unless it is to be `fresh`."""

    def __init__(self, folder, stack, forks=False):
        self.folder = folder
        self.path = folder / "dopusk.toml"
        self.data_dir = folder / "data"
        self._stack = stack
        self._forks = forks
        self.config = {"cell": {"name": "lathe"}, "devices": {}, "parameters": {}}

    def plug(self, name, device, table, **options):
        self.config["devices"][name] = {**table, "port": name}
        return self._stack.enter_context(Port(device, self.folder / name, **options).running())

    def plug_gauge(self, *columns, **table):
        self.plug("gauge", gauge := Typist(), {"driver": "lines", "columns": list(columns), **table})
        return gauge

    def save(self):
        self.path.write_text(tomli_w.dumps(self.config), encoding="utf-8")
        return self.path

    def load(self):
        return load_config(self.save())

    def start(self, **options):
        self.config.setdefault("web", {"listen": f"127.0.0.1:{free_port()}"})
        self.save()
        daemon = Daemon(self, **{"fresh": not self._forks, **options})
        self._stack.callback(daemon.kill)
        return daemon.ready()

    def records(self, kind=object):
        found = []
        for path in sessions_in(self.data_dir).values():
            with SessionReader(path) as reader:
                found += [record for _, record in reader.records() if isinstance(record, kind)]
        return found


class Daemon:
    """`dopusk run` on a cell. A `fresh` one starts as a user's does."""

    def __init__(self, cell, env=(), wait_for_devices=True, stdout=None, fresh=True):
        self._cell = cell
        self._wait_for_devices = wait_for_devices
        self.url = f"http://{cell.config['web']['listen']}"
        command = [DOPUSK, "run", "-c", cell.path, "--json"]
        environment = {**os.environ, **dict(env)}
        if fresh or stdout:
            with (cell.folder / "out").open("w") as out, (cell.folder / "log").open("w") as log:
                self.process = subprocess.Popen(command, stdout=stdout or out, stderr=log, env=environment)
        else:
            self.process = ForkedCommand(command, cell.folder, environment, (cell.folder / "out", cell.folder / "log"))

    @property
    def log(self):
        return (self._cell.folder / "log").read_text()

    @property
    def alerts(self):
        return json_lines((self._cell.folder / "out").read_text())

    def state(self):
        return json.loads(fetch(f"{self.url}/api/state"))

    def usage(self, parameter):
        return self.state()["parameters"][parameter]["usage"]

    def ready(self):
        def is_ready():
            assert self.process.poll() is None, self.log
            with contextlib.suppress(OSError):
                return all(each["online"] or not self._wait_for_devices for each in self.state()["devices"].values())

        until(is_ready, 60)
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()
