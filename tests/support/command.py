"""The `dopusk` command in a process of its own, forked from one that has already done the slow imports."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

DOPUSK = Path(sys.executable).with_name("dopusk")

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "dopusk.cli",
        "dopusk.daemon.service",
        "dopusk.daemon.forward.influx.forwarder",
        "dopusk.daemon.forward.mqtt",
        "dopusk.daemon.web.cell",
        "plotly.graph_objects",
        "rich.console",
    ]
)


class ForkedCommand(_FORKS.Process):
    """A command that has been started, with as much of `Popen` as the tests use. `outputs` are two files."""

    def __init__(self, command, cwd, environment, outputs):
        for path in outputs:
            path.write_text("")
        super().__init__(target=_main, args=([*map(str, command)], cwd, dict(environment), outputs))
        self.start()

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode

    def send_signal(self, number):
        os.kill(self.pid, number)


def dopusk(*arguments, status=0, cwd=None, fresh=False):
    """A `fresh` one starts as a user's does."""
    command = [str(DOPUSK), *map(str, arguments)]
    if fresh:
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=120)
    else:
        done = _forked(command, cwd or Path.cwd())
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _forked(command, cwd):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "out"), Path(folder, "err")
        process = ForkedCommand(command, cwd, os.environ, outputs)
        try:
            process.join(120)
        finally:
            process.kill()
        return subprocess.CompletedProcess(command, process.exitcode, *(path.read_text("utf-8") for path in outputs))


def _main(command, cwd, environment, outputs):
    from dopusk.cli import main

    for number, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    main()
