import contextlib
import gc
import os

import pytest

from tests.support.cell import Cell
from tests.support.servers import Influx, Mosquitto, VictoriaMetrics


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr[-1]}"
    return report


def pytest_collection_finish():
    gc.freeze()  # a full collection of all that is imported would pause the simulators, which run in real time


@pytest.fixture
def cell(tmp_path):
    with contextlib.ExitStack() as stack:
        yield Cell(tmp_path, stack, forks=True)


def _stopped_afterwards(server):
    yield server
    server.stop()


@pytest.fixture
def page():
    from tests.support.browser import browsing

    with browsing() as opened:
        yield opened


@pytest.fixture
def broker(tmp_path):
    """Like the other servers, it is left to the test to start."""
    yield from _stopped_afterwards(Mosquitto(tmp_path / "mosquitto"))


@pytest.fixture
def influx(tmp_path):
    yield from _stopped_afterwards(Influx(tmp_path / "influx"))


@pytest.fixture
def victoria(tmp_path):
    yield from _stopped_afterwards(VictoriaMetrics(tmp_path / "victoria"))


@pytest.fixture
def written(tmp_path):
    def write(text, name="in.toml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write
