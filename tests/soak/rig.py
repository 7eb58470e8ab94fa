"""The real daemon between real servers, as every scenario has it."""

import contextlib
import getpass
import os
import signal

from dopusk.simulators.lathe import LOWER_MM, UPPER_MM
from tests.support.cell import Cell, Daemon
from tests.support.servers import Influx, Mosquitto, free_port
from tests.support.waiting import until

from .witnesses import Subscriber

PATIENCE_S = 90
"""How long anything is waited for. It is generous, since the servers may be catching up on a busy machine."""

_FRESH_START_EVERY = 8
"""One start in this many is made as a user's is. The others are forked, which is much faster."""

_SIGNS_OF_HARM = "Traceback", "damaged", "cannot be read"
"""Words that the daemon's log must never hold."""


class LastingMosquitto(Mosquitto):
    """A broker that saves its sessions when it is stopped. A killed one would forget what it has acknowledged.

    With `per_listener_settings`, Mosquitto 2.0 queues nothing for a session that it has read back from the disk.
    """

    def command(self):
        command = super().command()
        (self.folder / "config").write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\nallow_anonymous true\n"
            f"max_queued_messages 100000\npersistence true\npersistence_location {self.folder}/\n"
        )
        return command

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


class Rig:
    """A cell with a broker, InfluxDB and a subscriber, which all last as long as `stack`.

    `journal` holds the keys of the config's `[journal]`.
    """

    def __init__(self, folder, stack, **journal):
        folder.mkdir(parents=True)
        self.cell = Cell(folder, stack)
        self.daemon = None
        self.problems = []  # whatever is wrong, in words
        self.starts = 0
        self.broker = LastingMosquitto(folder / "mosquitto")
        self.influx = Influx(folder / "influx")
        for server in (self.broker, self.influx):
            stack.callback(server.stop)
            server.start()
        self.influx.query("CREATE DATABASE shop")
        self.subscriber = stack.enter_context(contextlib.closing(Subscriber(self.broker)))
        by_tool = {"usage": "part", "horizon": 15, "reset_on": "tool"}
        self.cell.config |= {
            "parameters": {"diameter": {"lower": LOWER_MM, "upper": UPPER_MM, **by_tool}, "serial": {}},
            "journal": journal,
            "mqtt": {"url": self.broker.url},
            "influx": {"url": self.influx.url, "bucket": "shop"},
            "web": {"listen": f"127.0.0.1:{free_port()}"},
        }
        stack.callback(self._kill_last_daemon)

    def _kill_last_daemon(self):
        if self.daemon:
            self.daemon.kill()

    def start(self, fresh=False):
        """Starts the daemon. A `fresh` one starts as a user's does."""
        self.cell.save()
        self.starts += 1
        is_fresh = fresh or self.starts % _FRESH_START_EVERY == 0
        self.daemon = Daemon(self.cell, fresh=is_fresh)

    def end(self, kill):
        """Ends the daemon, and checks its exit status and its log. Unless it is killed, it must be ready."""
        process = self.daemon.process
        if kill:
            process.kill()
        else:
            process.terminate()
        status = process.wait(PATIENCE_S)
        log = self.daemon.log
        with (self.cell.folder / "logs").open("a") as logs:
            logs.write(f"--- start {self.starts}, status {status}\n{log}")
        expected_status = -signal.SIGKILL if kill else 0
        if status != expected_status or any(sign in log for sign in _SIGNS_OF_HARM):
            self.problems.append(f"start {self.starts} of the daemon ended with status {status}:\n{log[-1500:]}")

    def state(self):
        """Reads the daemon's state. It is empty while the daemon does not answer."""
        assert self.daemon.process.poll() is None, f"the daemon has ended by itself:\n{self.daemon.log}"
        with contextlib.suppress(OSError):
            return self.daemon.state()
        return {}

    def sessions(self):
        """Gives the numbers of the sessions on the disk."""
        with contextlib.suppress(FileNotFoundError), os.scandir(self.cell.data_dir / "sessions") as files:
            return {int(file.name.partition("-")[0]) for file in files if file.name.endswith(".sqlite")}
        return set()

    def wait(self, what, condition):
        """What does not come is a problem, and the audit goes on to say more."""
        try:
            return until(condition, PATIENCE_S)
        except AssertionError as error:
            self.problems.append(f"waited in vain until {what}: {error}")

    def wait_for_delivery(self):
        """Waits until each server has caught up at some moment, which need not be the same one."""
        waiting = {"mqtt", "influx"}

        def have_caught_up():
            for name, delivery in self.state().get("forwarders", {}).items():
                if delivery["caught_up"]:
                    waiting.discard(name)
            return not waiting

        self.wait("both servers have caught up", have_caught_up)
