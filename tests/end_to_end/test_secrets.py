"""Secrets reach no log, file, page or message, even if a server says them back."""

import asyncio
import base64
import contextlib
import html
import json
import re
import sqlite3
import subprocess
import urllib.error
import urllib.request
import zlib
from urllib.parse import quote, quote_plus

import pytest

from dopusk.daemon.config.outputs import InfluxSettings
from dopusk.daemon.forward.influx.http import InfluxHttp
from tests.support.cell import dopusk
from tests.support.servers import fetch, free_port, scripted_server
from tests.support.shared import ROOT, program
from tests.support.waiting import until

MARK = "Zq7xKw93Lm2v"  # escaping leaves it as it is
SECRETS = {name: f'{name}/+ "<я\\&{MARK}' for name in ("token", "password", "mqtt")} | {"web": f"web/+{MARK}"}
IN_BASE64 = [base64.b64encode(MARK[at : at + 9].encode()) for at in range(3)]


def leaks(data):
    return [mark for mark in (MARK.encode(), *IN_BASE64) if mark in data]


def echoes(secret):
    logins = [base64.b64encode(f"{user}:{secret}".encode()).decode() for user in ("a", "ab", "abc")]
    in_json = json.dumps(secret), json.dumps(secret, ensure_ascii=False).replace("/", r"\/")
    escaped = quote(secret), quote_plus(secret), html.escape(secret), repr(secret.encode()), json.dumps(in_json[0])
    return [secret, *logins, quote(logins[0]), *in_json, *escaped]


def ask(request, data=None):
    try:
        return fetch(request, data=data)
    except urllib.error.HTTPError as refusal:
        with refusal:
            return f"{refusal.headers}{refusal.read().decode()}"


def test_no_secret_is_anywhere_after_refusals_that_echo_it(cell, broker):
    for name, secret in SECRETS.items():
        (cell.folder / name).write_text(f"{secret}\n")
    users, port = broker.folder / "users", free_port()
    subprocess.run([program("mosquitto_passwd", "mosquitto"), "-c", "-b", users, "lathe", SECRETS["mqtt"]], check=True)
    broker.more_config = f"listener {port} 127.0.0.1\npassword_file {users}\n"
    status, echo = 401, " ".join(["partial write", *echoes(SECRETS["token"]), *echoes(SECRETS["password"])]).encode()
    with scripted_server(lambda body: (status, echo)) as server, broker.start().subscribed("#") as heard:
        logins = {"token_file": "token", "user": "a", "password_file": "password"}
        cell.config |= {
            "devices": {"post": {"driver": "json", "columns": ["d"]}},
            "parameters": {"d": {"upper": 20}},
            "influx": {"url": server.url, "bucket": "shop", **logins},
            "mqtt": {"url": f"mqtt://127.0.0.1:{port}", "user": "nobody", "password_file": "mqtt"},
            "web": {"listen": f"127.0.0.1:{free_port()}", "token_file": "web"},
        }
        checked = dopusk("check", "-c", cell.save(), status=1)
        assert "Not authorized" in checked.stderr
        assert "answers 401" in checked.stderr
        status, cell.config["mqtt"]["user"] = 500, "lathe"
        daemon, shown = cell.start(wait_for_devices=False), {"check": checked.stdout + checked.stderr}
        for route, body in ("parts/post", b'{"d": 25}'), ("commands", b'{"action": "tool_change"}'):
            for token in f"{SECRETS['web']}x", SECRETS["web"]:
                request = urllib.request.Request(
                    f"{daemon.url}/api/{route}", None, {"Authorization": f"Bearer {token}"}
                )
                shown[route, token] = ask(request, body)
                assert ('"ok": true' in shown[route, token]) == (token == SECRETS["web"])
        until(lambda: daemon.state()["forwarders"]["influx"]["problem"] and heard.text("dopusk/lathe/alerts"))
        routes = re.findall(r'web\.get\("(/[^"]*)"', (ROOT / "daemon/web/cell.py").read_text())
        shown |= {route: ask(daemon.url + route.format(name="d")) for route in routes}
        assert "answers 500: partial write" in shown["/api/state"]
        status = 400
        until((cell.data_dir / "rejected.lp").exists)
        daemon.stop()
    shown |= {"log": daemon.log, "out": str(daemon.alerts), "mqtt": str([message.payload for message in heard])}
    for command in ["export", "all", "--table", "alerts"], ["report", "all", "-o", cell.data_dir / "report.html"]:
        shown[command[0]] = repr(dopusk(*command, "-c", cell.path))
    stored = {path: path.read_bytes() for path in cell.data_dir.rglob("*") if path.is_file()}
    with contextlib.closing(sqlite3.connect(cell.data_dir / "history.sqlite")) as db:
        stored["checkpoint"] = zlib.decompress(db.execute("SELECT monitor FROM checkpoint").fetchone()[0])
    everything = stored | {place: text.encode() for place, text in shown.items()}
    assert [place for place, data in everything.items() if leaks(data)] == []


@pytest.mark.parametrize(
    "reply",
    ["HTTP/1.1 401 No\r\nConnection: close\r\n\r\n{}", "{}\r\n\r\n", "HTTP/1.1 401 {}\r\nA: b\r\nC"],
    ids=["body", "not HTTP", "cut short"],
)
async def test_no_spelling_of_a_password_comes_back_in_a_problem(tmp_path, reply):
    async def answer(reader, writer):
        with contextlib.closing(writer):
            await reader.readuntil(b"the end")
            writer.write(reply.format(echo).encode())

    (path := tmp_path / "password").write_text(SECRETS["password"])
    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        http = InfluxHttp(InfluxSettings(url=url, bucket="shop", user="a", password_file=path))
        async with http.connected():
            for echo in echoes(SECRETS["password"]):
                assert leaks(echo.encode())
                assert not leaks((await http.post(b"the end")).problem.encode()), echo
