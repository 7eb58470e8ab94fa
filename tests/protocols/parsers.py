"""Every parser of ours, as a function of bytes, with samples that it accepts. Files go in the working folder."""

import contextlib
import io
import json
import shutil
import time
import zipfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import openpyxl

from dopusk.analysis import Factor, cnc_program, plan_experiment
from dopusk.analysis.formula import Formula
from dopusk.cli.campaign.definition import load_campaign
from dopusk.cli.campaign.plan_table import read_plan
from dopusk.cli.loaders.durations import parse_hours
from dopusk.cli.loaders.failure_table import read_failure_log
from dopusk.cli.loaders.stage_file import load_stage
from dopusk.cli.loaders.study_file import load_study
from dopusk.cli.loaders.system_files import load_functions, load_risk
from dopusk.core.errors import InputError
from dopusk.core.records import StandEvent
from dopusk.daemon.config.model import load_config
from dopusk.daemon.config.model_file import load_model
from dopusk.daemon.config.secrets import read_secret
from dopusk.daemon.control.requests import parse_request
from dopusk.daemon.forward.influx.http import message_in
from dopusk.daemon.stand.programs import load_program
from dopusk.daemon.store.cursor import Cursor
from dopusk.daemon.store.history.database import History
from dopusk.daemon.store.history.salvage import salvage
from dopusk.daemon.store.reader import SessionReader
from dopusk.fleet.cell import Cell
from dopusk.protocols import modbus, mtconnect, record_codec, tmcl
from dopusk.protocols.box import messages as box
from dopusk.protocols.box.framing import Frame, FrameDecoder
from dopusk.protocols.frames.hints import hints
from dopusk.protocols.frames.layout import Layout, LayoutDecoder
from dopusk.protocols.gauges.files import read_gauge_file
from dopusk.protocols.gauges.lines import LineSplitter, split_line
from dopusk.protocols.gauges.part_messages import parse_parts
from dopusk.protocols.profiles.reader import read_profile
from dopusk.protocols.redaction import secret_pattern
from dopusk.protocols.signals import read_recording
from dopusk.protocols.tables.dates import parse_moment
from dopusk.protocols.tables.dfq_export import dfq_text
from dopusk.protocols.tables.options import NO_OPTIONS
from dopusk.protocols.tables.reader import read_table
from tests.support.shared import ROOT

from .box.test_messages import EXAMPLES as BOX_MESSAGES
from .test_mtconnect import HEADER
from .test_signal_files import LVM, SEGMENT, wav

CONFIG = ROOT / "config"
STORED = ROOT / "tests" / "fixtures" / "format-1"
SESSION = STORED / "data" / "sessions" / "000001-20260314T060000Z.sqlite"


class Parser(NamedTuple):
    """`refusal` is what its callers catch."""

    parse: Callable[[bytes], object]
    samples: list[bytes]
    refusal: type | tuple = InputError


def furnish(folder):
    """With the files that the samples name."""
    for path in CONFIG / "failure-log.csv", CONFIG / "stage-rolling.toml", STORED / "model.json":
        shutil.copy(path, folder)
    (folder / "plan.csv").write_bytes(PLAN)


def examples(pattern):
    """Without their comments, on which mutations would be wasted."""
    files = (path.read_bytes().splitlines() for path in sorted(CONFIG.glob(pattern)))
    return [b"\n".join(line.partition(b"# ")[0].rstrip() for line in lines) for lines in files]


def texts(*samples):
    return [sample.encode() for sample in samples]


def of_text(parse):
    return lambda data: parse(data.decode(errors="replace"))


def of_file(load, name="file"):
    def parse(data):
        Path(name).write_bytes(data)
        return load(Path(name))

    return parse


def workbook_members():
    book = openpyxl.Workbook()
    file = io.BytesIO()
    for row in ["part", "d", "time"], [1, 20.01, datetime.fromisoformat("2026-03-01 08:15")], [2, "x", True]:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as made:  # core.xml holds the time of day, and the theme is long
        return {name: made.read(name) for name in made.namelist() if not name.endswith(("core.xml", "theme1.xml"))}


def workbook(sheet):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        for name, content in (MEMBERS | {SHEET: sheet}).items():
            packed.writestr(zipfile.ZipInfo(name), content)
    return file.getvalue()


def read_agent(data):
    items = mtconnect.choose_items(mtconnect.choose_device(mtconnect.read_probe(data), None), {})
    return [mtconnect.quantity_of(role, item) for role, item in items.items()]


def read_session(path):
    with SessionReader(path) as reader:
        return reader.totals(), reader.last_seq(), list(reader.records()), reader.config


def open_history(path):
    History(path.parent).close()
    for file in path.parent.glob("history*"):
        file.unlink()


def decode_record(data):
    kind, _, body = data.partition(b" ")
    return record_codec.decode(kind.decode(errors="replace"), "fz", body)


def stored_records():
    with SessionReader(SESSION) as reader:
        bodies = {kind: body for kind, _, body in (record_codec.encode(each) for _, each in reader.records())}
    return [b"%s %s" % (kind.encode(), body) for kind, body in bodies.items()]


def record_request(data):
    """The stand records a request's free-form parts as they came."""
    event = StandEvent(0, "run", dict(parse_request(data)))
    return record_codec.decode(*record_codec.encode(event))


def show_cell(data):
    topic, _, payload = data.partition(b" ")
    with contextlib.suppress(ValueError):  # the fleet catches it here, and nowhere later
        (cell := Cell()).take(topic.decode(errors="replace"), payload, retained=True)
    summary = cell.summary()
    return json.dumps([summary.model_dump(mode="json"), cell.presence(summary, time.monotonic(), 90)], allow_nan=False)


def evaluate(text):
    formula = Formula(text)
    assert formula(dict.fromkeys(formula.names, 2)).shape == ()


def with_sum(body):
    return body + bytes([sum(body) % 256])


MEMBERS = workbook_members()
SHEET = "xl/worksheets/sheet1.xml"
STAND = load_config(CONFIG / "cell-stand.toml")
CUTTING = plan_experiment([Factor("vc", 100, 400), Factor("feed", 0.05, 0.2), Factor("ap", 0.5, 2)])
PLAN = b"run,new_sample,load,load_coded,speed,distance\n1,1,50,-1,20,100\n2,0,200,1,80,250\n"
FIELDS = [{"name": "n", "type": "u8"}, {"name": "x", "type": "i24", "repeat": 2}, {"name": "y", "type": "f32"}]
LAYOUT = Layout(sync="aa 55", fields=FIELDS, counter="n", checksum="sum8")
FRAMES = b"".join(with_sum(b"\xaa\x55" + bytes(range(at, at + 11))) for at in range(12))
(READ,) = modbus.plan_reads({"a": modbus.Point(1, "holding", 0, "f32"), "b": modbus.Point(1, "holding", 2)})
TABLES = [
    *texts(
        "time,part,d\n2026-03-01 08:15:00,1,20.01\n2026-03-01T08:16+03:00,2,20.02\n",
        'sep=;\nShift 2\n\npart;d;date;time\n;mm;;\n1;"1 020,5";01.03.2026;8:15 PM\n2;н/д;13.03.2026;9:00\nTotal;3\n',
        "# gauge\npart d (mm)\n1 20.01\n2 na\n",
        "part\t7\nd\t20.01\tmm\nRa\t0.8\tµm\nRz\t4.1\tµm\n",
        "K0100 2\nK2002/1 part\nK2002/2 d\nK2101/2 20\nK2112/2 -0.02\nK2111/2 20.02\n"
        "1\x140\x1401.03.2026/08:15:00\x0f20.01\x140\nK0009/0 tool=7\nK0001/1 2\nK0001/2 20.02\nK0002/2/2 255\n",
    ),
    "part;d;Примечание\n1;20,01;годная деталь\n".encode("cp1251"),
    "part\td\n1\t20.01\n".encode("utf-16"),
]
STUDY = """
[settings]
feed = "normal(0.15, 0.01)"
[parameters]
ra = { model = "model.json", upper = 2, correlation = { rz = 0.5 } }
rz = { model = "model.json", nominal = 1.5, delta = 0.5, factors = { feed = "ra" } }
[optimise]
vary = ["feed=0.1:0.2"]
output = "2 * feed"
"""
TIME = '"time": "2026-03-01T14:05:00+03:00"'
ALERT = f'{{{TIME}, "kind": "predicted", "id": "a", "parameter": "d", "messages": {{"en": "Worn."}}}}'

STREAMS = {
    "box frames": (FrameDecoder, b"".join(box.encode(message) for message, *_ in BOX_MESSAGES)),
    "gauge lines": (LineSplitter, b"1;20,01\r\n2;20,02\n3\r"),
    "described frames": (lambda: LayoutDecoder(LAYOUT), FRAMES),
}
PARSERS = {
    **{
        name: Parser(lambda data, decoder=decoder: decoder().feed(data), [sample], ())
        for name, (decoder, sample) in STREAMS.items()
    },
    "box message": Parser(
        lambda data: box.decode(Frame(sum(data[:1]), 0, data[1:])),
        [bytes([frame_type]) + bytes.fromhex(payload) for *_, frame_type, payload in BOX_MESSAGES],
    ),
    "gauge line": Parser(lambda data: split_line(data, ["part", "d"]), texts("7;19,98", "\x027 19.98\x03", "7,19.98,")),
    "layout hints": Parser(
        lambda data: list(hints(data, LAYOUT)), [b"".join(with_sum(bytes([0xAA, 0x55, at])) for at in range(9))], ()
    ),
    "modbus": Parser(READ.decode, [bytes.fromhex("03 06 41a00000 0007"), b"\x83\x02"], ()),
    "tmcl": Parser(lambda data: tmcl.Reply.decode(with_sum(data)), [bytes.fromhex("02 01 64 06 ff ff fc 18")]),
    "mtconnect probe": Parser(
        read_agent,
        texts(
            f'<MTConnectDevices>{HEADER}<Devices><Device name="a"><DataItem id="n" type="PART_COUNT"/><DataItem id="f" '
            'type="PATH_FEEDRATE" units="MILLIMETER/SECOND"/></Device></Devices></MTConnectDevices>'
        ),
    ),
    "mtconnect streams": Parser(
        mtconnect.read_streams,
        texts(
            f'<?xml version="1.0" encoding="UTF-8"?><MTConnectStreams xmlns="urn:x">{HEADER}<Streams><DeviceStream>'
            '<ComponentStream><Events><PartCount dataItemId="n" sequence="1" timestamp="2026-03-01T08:15:00.5+03:00">7'
            "</PartCount></Events></ComponentStream></DeviceStream></Streams></MTConnectStreams>"
        ),
    ),
    "parts": Parser(
        lambda data: parse_parts(data, ["d"]),
        texts(f'{{"id": 1, "d": 2, {TIME}}}', '[{"D": null, "time": 1772363100}]'),
    ),
    "request": Parser(
        record_request,
        texts(
            '{"action": "adjust", "parameter": "d", "amount": 0.01, "tool": 5, "by": "anna"}',
            '{"action": "failure", "cause": "chuck", "minutes": 5}',
            '{"action": "import_outages", "worked_h": 9, "outages": [[1, 0.5, "chuck", "functional"]]}',
            '{"action": "import_parts", "columns": ["d"], "rows": [["1"], ["2"]]}',
            '{"action": "stand", "command": "run", "trial": {"row": 1}, "by": "anna", '
            '"program": {"steps": [{"load_n": {"ramp": [1, 9]}, "until": {"time_s": 1}}]}}',
        ),
    ),
    "fleet": Parser(
        show_cell,
        texts(
            f'summary {{{TIME}, "condition": "fine", "measured": "2026-03-01T10:00:00Z", "alerts": [{ALERT}]}}',
            f'state/d {{{TIME}, "probability": 0.5, "usage_left": 3, "alerts": ["shift"]}}',
            f"alerts {ALERT}",
        ),
        (),
    ),
    "table": Parser(lambda data: read_table(data, "file"), TABLES),
    "gauge file": Parser(lambda data: read_gauge_file(data, "file", ["part", "d"], NO_OPTIONS, None), TABLES),
    "dfq export": Parser(lambda data: dfq_text(read_table(data, "file"), "shaft"), TABLES[:1], ValueError),
    "workbook": Parser(lambda data: read_table(data, "file"), [workbook(MEMBERS[SHEET])]),
    "sheet": Parser(lambda data: read_table(workbook(data), "file"), [MEMBERS[SHEET]]),
    "recording": Parser(
        lambda data: read_recording(data, "file"),
        [
            *map(wav, (1, 3)),
            *texts(
                f"{LVM}{SEGMENT}\t1,5\n\t2\n",
                "t;F\nms;N\n0;1,5\n1;2\n",
                "2026-03-01 08:00:00\n1\n2\n2026-03-01 08:00:01\n3\n",
            ),
        ],
    ),
    "profile": Parser(
        lambda data: read_profile(data, "file"),
        texts("X [mm];Z [µm]\n" + "".join(f"0,{at:03};{at % 3}\n" for at in range(12)), "0 1\n0.5 2\n1 1\n1.5 3\n"),
    ),
    "failure log": Parser(
        of_file(read_failure_log),
        [
            *examples("failure-log.csv"),
            *texts(
                "uptime_h,cause,downtime_min,censored\n5,chuck,1:30:00,0\n7,belt,20,1\n",
                "failure,kind,minutes\njam,uptime,50\njam,repair,2\n",
                "date,start,end,cause\n01.03.2026,08:15,09:00,jam\n02.03.2026,23:15,00:30,jam\n",
            ),
        ],
    ),
    "plan": Parser(of_file(lambda path: read_plan(path, ["speed"])), [PLAN]),
    "config": Parser(of_file(lambda path: load_config(path, live=True)), examples("cell-*.toml")),
    "echo": Parser(of_text(lambda text: secret_pattern(["a b/é%&"]).sub("", text)), [b"a+b%2F\\u00e9%&amp;"], ()),
    "secret": Parser(of_file(read_secret), [b"hunter2\r\n"]),
    "model": Parser(of_file(load_model), [(STORED / "model.json").read_bytes()]),
    "study": Parser(of_file(load_study), texts(STUDY, STUDY.replace("normal(0.15, 0.01)", "observed(plan.csv, load)"))),
    "program": Parser(of_file(load_program), examples("program-*.toml")),
    "campaign": Parser(of_file(lambda path: load_campaign(path, STAND)), examples("diagnosis-*.toml")),
    "stage": Parser(of_file(load_stage), examples("stage-*.toml")),
    "functions": Parser(of_file(load_functions), examples("functions-*.toml")),
    "risk": Parser(of_file(load_risk), examples("risk-*.toml")),
    "template": Parser(
        of_text(lambda text: cnc_program(CUTTING, text)), [(CONFIG / "plan-turning.nc").read_bytes()], ValueError
    ),
    "formula": Parser(of_text(evaluate), texts("max(a, 1.5e3, 'b c') ^ -2 / (pi + сила)"), ValueError),
    "duration": Parser(of_text(parse_hours), texts("1:30:05", "1,5 мин."), ValueError),
    "date": Parser(of_text(parse_moment), texts("2026-03-01T08:15:00.5+03:00", "1 мар 26 г. 8:15 PM"), ValueError),
    "record": Parser(decode_record, stored_records()),
    "session": Parser(of_file(read_session), [SESSION.read_bytes()]),
    "history": Parser(of_file(open_history, "history.sqlite"), [(STORED / "data" / "history.sqlite").read_bytes()]),
    "salvage": Parser(
        of_file(lambda path: list(salvage(path.parent, range(9), ["measurement", "alert"])), "history.sqlite"),
        [(STORED / "data" / "history.sqlite").read_bytes()],
        (),
    ),
    "influx reply": Parser(message_in, [b'{"code": "invalid", "message": "partial write"}'], ()),
    "cursor": Parser(
        of_file(lambda path: Cursor(path.parent, "influx"), "cursor-influx.json"),
        [(STORED / "data" / "cursor-influx.json").read_bytes()],
        (),
    ),
}
