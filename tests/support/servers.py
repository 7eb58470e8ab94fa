"""Real servers, each on a free loopback port and in a folder of its own."""

import contextlib
import getpass
import json
import signal
import socket
import subprocess
import threading
import urllib.parse
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from paho.mqtt import client as paho

from .shared import program
from .waiting import until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url, form=None, data=None):
    with _DIRECT.open(url, urllib.parse.urlencode(form).encode() if form else data, timeout=20) as reply:
        return reply.read().decode()


class Server:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self.process = folder, free_port(), None

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        until(lambda: is_listening(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    @contextlib.contextmanager
    def frozen(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)


class Mosquitto(Server):
    more_config = ""

    @property
    def url(self):
        return f"mqtt://127.0.0.1:{self.port}"

    def command(self):
        listener = f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        config = f"user {getpass.getuser()}\nper_listener_settings true\nmax_queued_messages 100000\n{listener}"
        (self.folder / "config").write_text(config + self.more_config)
        return [program("mosquitto", "mosquitto"), "-c", self.folder / "config"]

    @contextlib.contextmanager
    def subscribed(self, topic="dopusk/#"):
        heard, ready = Heard(), threading.Event()
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic, qos=1)
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = lambda _, __, message: heard.append(message)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            assert ready.wait(30)
            heard.publish = lambda *message, **options: client.publish(*message, qos=1, **options).wait_for_publish(30)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()
            client.on_connect = heard.publish = None


class Heard(list):
    def text(self, topic):
        return [message.payload.decode() for message in self if message.topic == topic]

    def json(self, topic):
        return [json.loads(text) for text in self.text(topic)]


class Influx(Server):
    """InfluxDB 1.6, which has only /write."""

    auth = False

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def command(self):
        (self.folder / "config").write_text(f"""
            reporting-enabled = false
            bind-address = "127.0.0.1:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            auth-enabled = {str(self.auth).lower()}
        """)
        return [program("influxd", "influxdb"), "-config", self.folder / "config"]

    def query(self, text, **login):
        (result,) = json.loads(
            fetch(f"{self.url}/query?{urllib.parse.urlencode(login)}", {"db": "shop", "epoch": "ns", "q": text})
        )["results"]
        assert "error" not in result, result
        return [
            dict(zip(each["columns"], row, strict=True)) for each in result.get("series", []) for row in each["values"]
        ]

    def count(self, measurement, field, **login):
        return sum(row["count"] for row in self.query(f'SELECT count("{field}") FROM {measurement}', **login))


class VictoriaMetrics(Server):
    """It takes /api/v2/write, as InfluxDB 1.8 and later do."""

    url = Influx.url

    def command(self):
        command = program("victoria-metrics", "victoria-metrics")
        return [command, f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}/data"]

    def values(self, metric):
        fetch(f"{self.url}/internal/force_flush")
        lines = fetch(f"{self.url}/api/v1/export", {"match[]": metric}).splitlines()
        return [value for line in lines for value in json.loads(line)["values"]]


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes
    status: int


@contextlib.contextmanager
def scripted_server(answer):
    """Stands in for InfluxDB 2 and 3, of which there is no package. `answer` gives a status, and headers or a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status, headers = reply if isinstance(reply := answer(body), tuple) else (reply, {})
            headers, text = ({}, headers) if isinstance(headers, bytes) else (headers, b"")
            server.requests.append(Request(self.path, dict(self.headers), body, status))
            with contextlib.suppress(OSError):
                self.send_response(status)
                for name, value in {"Content-Length": len(text), **headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(text)

        def log_message(self, *_):
            pass

    class Listener(ThreadingHTTPServer):
        request_queue_size = 64  # with the usual 5, connections that come together would be dropped

    with Listener(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield server
        finally:
            server.shutdown()
