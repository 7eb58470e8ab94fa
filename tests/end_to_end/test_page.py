"""The cell's page in headless Chromium."""

import contextlib
import re
import shutil
import signal
import subprocess
import sys

import pytest
import tomli_w
from babel.messages.extract import extract_from_file
from playwright.sync_api import expect

from dopusk.core.records import Command
from dopusk.daemon.control.client import ask_daemon
from tests.support.browser import browsing
from tests.support.cell import DOPUSK, json_lines
from tests.support.servers import free_port, is_listening
from tests.support.shared import ROOT
from tests.support.stand import LONG, Rig
from tests.support.waiting import until

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)> Ø&amp;"

GERMAN = r"""
msgid ""
msgstr ""
"Language: de\n"
"Plural-Forms: nplurals=2; plural=(n != 1);\n"
"Content-Type: text/plain; charset=utf-8\n"

msgctxt "condition"
msgid "Fine"
msgstr "In Ordnung"

msgid "Chance of a good part {probability}"
msgstr "Gutteil: {probability}"

msgctxt "usage unit"
msgid "part"
msgid_plural "parts"
msgstr[0] "Teil"
msgstr[1] "Teile"

msgctxt "page"
msgid "Limited by {parameter}"
msgstr "Begrenzt durch {mistyped}"

msgctxt "plant"
msgid "Cells"
msgstr "Zellen"
"""


def dopusk_with_german(folder):
    """The words that start `dopusk` as if core/locale/de.po had been added."""
    catalogues = shutil.copytree(ROOT / "core/locale", folder / "locale")
    (catalogues / "de.po").write_text(GERMAN, encoding="utf-8")
    script = f"""
import pathlib
from dopusk.core import translation
translation._CATALOGUES = pathlib.Path({str(catalogues)!r})
translation.languages.cache_clear()
from dopusk.cli import main
main()
"""
    return [sys.executable, "-c", script]


@contextlib.contextmanager
def command(*arguments, program=(DOPUSK,)):
    with subprocess.Popen([*program, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def open_page(page, port):
    until(lambda: is_listening(port), 60)
    page.goto(f"http://127.0.0.1:{port}/")


def traces(page):
    """The names and lengths of what the first chart draws."""
    page.wait_for_selector("#quality .js-plotly-plot")
    return dict(page.locator("#quality .chart").first.evaluate("chart => chart.data.map(it => [it.name, it.x.length])"))


def test_the_demo_goes_from_healthy_to_warned_to_acknowledged_to_cleared(page):
    summary, alert = page.locator("#summary"), page.locator(".alert", has_text="diameter")
    with command(
        "demo", "--manual", "--json", "--cycle", 0.25, "--listen", f"127.0.0.1:{(port := free_port())}"
    ) as demo:
        open_page(page, port)
        expect(summary).to_contain_text("Fine")
        page.get_by_role("link", name="Signals").click()
        expect(page.locator("#channels path[d^=M]")).to_have_count(6)
        expect(page.locator("#profiles")).to_contain_text(re.compile(r"Ra0\.\d+ µm"))
        page.get_by_role("link", name="Health").click()
        expect(page.locator("#equipment .badge", has_text="Online")).to_have_count(2)
        expect(page.locator("#sessions tbody tr")).to_have_count(1)
        page.get_by_role("link", name="Quality").click()

        expect(alert).to_contain_text("Failure is near")
        expect(summary).to_contain_text(re.compile(r"(Warning|Act now).*diameter.*Left\d+ part"))
        alert.get_by_role("button", name="Acknowledge").click()
        expect(alert).to_contain_text("Out of tolerance")  # no more alerts can follow this one
        expect(alert).to_contain_text("Scrap is likely")
        alert.get_by_role("button", name="Acknowledge").or_(alert.get_by_text("Acknowledged")).click()
        expect(alert).to_contain_text("Acknowledged")

        alert.get_by_role("button", name="Tool changed").click()
        page.get_by_role("dialog").get_by_role("button", name="Tool changed").click()
        expect(page.locator("#quality .heading").first).to_contain_text("run 2")
        expect(summary).to_contain_text("Fine")
        expect(page.locator(".alert")).to_have_count(0)
        until(lambda: {"Earlier runs", "Forecast", "90 %", "Measured"} <= traces(page).keys())
        page.goto("about:blank")
        demo.terminate()
        alerts = json_lines(demo.communicate()[0])
    states = [each["state"] for each in alerts if each["id"] == alerts[0]["id"]]
    assert (alerts[0]["kind"], states) == ("predicted", ["raised", "acknowledged", "cleared"])


def test_names_stay_text_actions_need_the_token_and_silence_shows(page, cell):
    gauge = cell.plug_gauge("tool", "d")
    (cell.folder / "token").write_text("пароль")
    cell.config["cell"] |= {"name": NAME, "language": "ru"}
    cell.config["parameters"][NAME] = {"column": "d", "upper": 5, "unit": "<b>mm</b>", "reset_on": "tool"}
    cell.config["web"] = {"listen": f"127.0.0.1:{(port := free_port())}", "token_file": "token"}
    daemon = cell.start()
    gauge.print("", *(f"<i>T1</i>,{value}" for value in (4.7, 4.8, 4.9, 5.1)))
    page.set_viewport_size({"width": 768, "height": 1024})
    open_page(page, port)
    expect(page.locator(".alert")).to_contain_text(f"Параметр {NAME} равен 5,1 <b>mm</b>")
    expect(page.locator("#quality .heading")).to_contain_text("<i>T1</i>")
    expect(page.locator(".ytitle").first).to_have_text("<b>mm</b>")
    assert page.locator("img, b, i").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 768

    page.get_by_role("button", name="English").click()
    for token in ("wrong", "пароль"):
        page.get_by_role("button", name="Acknowledge").click()
        page.locator("[type=password]").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("#problem")).to_have_text("" if token == "пароль" else "Not done. The token is wrong.")
    expect(page.locator(".alert")).to_contain_text("Acknowledged")
    assert {(each.action, each.by) for each in cell.records(Command)} == {("acknowledge", "page")}
    assert "401" in page.problems.pop()

    daemon.process.send_signal(signal.SIGSTOP)
    expect(page.locator("#stale")).to_contain_text("NOT LIVE")
    daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#stale")).to_be_hidden()
    page.goto("about:blank")


def two_tools(cell):
    """A table of parts in which the second tool has 8 or 9 left. Its parameter is added to the cell's config."""
    rows = (f"{tool},{part},{part / 10 + (-1) ** part / 50}" for tool in (1, 2) for part in range(1, 41 - 10 * tool))
    (table := cell.folder / "parts.csv").write_text("\n".join(["tool,part,d", *rows]))
    cell.config["parameters"]["d"] = {"upper": 2.95, "usage": "part", "reset_on": "tool", "horizon": 3}
    return table


def test_a_replay_has_the_page_and_no_buttons(page, cell):
    table = two_tools(cell)
    with command("replay", table, "-c", cell.save(), "--listen", f"127.0.0.1:{(port := free_port())}") as replay:
        open_page(page, port)
        until(lambda: traces(page).get("Measured") == 20)
        expect(page.locator("#summary")).to_contain_text(re.compile(r"Fine.*Limited by d.*Left[89] parts"))
        assert "Earlier runs" in traces(page)
        assert page.locator("main button").count() == 0
        page.goto("about:blank")
        replay.terminate()
        assert replay.wait(30) == 0


def test_a_further_catalogue_gives_a_further_language(page, cell):
    table = two_tools(cell)
    cell.config["cell"]["language"] = "de"
    summary = page.locator("#summary")
    port = free_port()
    german = dopusk_with_german(cell.folder)
    with command("replay", table, "-c", cell.save(), "--listen", f"127.0.0.1:{port}", program=german):
        open_page(page, port)
        # What the catalogue lacks, or has with a mistyped placeholder, stays in English.
        expect(summary).to_contain_text(re.compile(r"In Ordnung.*Limited by d.*Gutteil: 0,9\d\d.*Left[89] Teile"))
        expect(page.locator("html")).to_have_attribute("lang", "de")
        expect(page.locator("#time")).to_have_text(re.compile(r"\d\d\.\d\d\.\d{4}, \d\d:\d\d:\d\d"))
        expect(page.locator("#quality .shape-label-text").first).to_have_text("upper 2,95")
        expect(page.locator("#language option")).to_have_text(["English", "Deutsch", "Русский"])
        expect(page.locator("#language")).to_have_value("de")

        page.select_option("#language", label="Русский")
        expect(summary).to_contain_text(re.compile(r"Норма.*Осталось[89] деталей"))
        open_page(page, port)  # the choice is remembered, and comes before the cell's language
        expect(summary).to_contain_text("Норма")
        page.goto(f"http://127.0.0.1:{port}/?lang=de")
        expect(summary).to_contain_text("In Ordnung")
        page.goto("about:blank")


def test_the_browser_chooses_the_language_if_nobody_else_has(cell):
    table = two_tools(cell)
    port = free_port()
    german = dopusk_with_german(cell.folder)
    with (
        command("replay", table, "-c", cell.save(), "--listen", f"127.0.0.1:{port}", program=german),
        browsing(locale="de-AT") as page,
    ):
        open_page(page, port)
        expect(page.locator("#summary")).to_contain_text("In Ordnung")
        page.goto(f"http://127.0.0.1:{port}/?lang=xx")
        expect(page.locator("#summary")).to_contain_text("In Ordnung")
        page.goto("about:blank")


def test_babel_finds_every_text_of_the_pages():
    """It passes over a call that stands in a template string, or among the arguments of another."""
    keywords = {"_": None, "pgettext": ((1, "c"), 2), "ngettext": (1, 2), "npgettext": ((1, "c"), 2, 3)}
    for script in (ROOT / "daemon/web/static").glob("*.js"):
        calls = re.findall(r"(?<!function )\b(?:_|pgettext|ngettext|npgettext)\(", script.read_text("utf-8"))
        assert len(extract_from_file("javascript", script, keywords)) == len(calls), script.name


def test_a_double_click_on_stop_counts_as_one_and_a_load_can_be_taken_off(page, cell):
    rig = Rig(cell)
    cell.config["stand"]["remote_start"] = True
    daemon = cell.start()
    page.goto(daemon.url)
    expect(page.locator("#stand")).to_contain_text("At rest")
    until(lambda: not daemon.state()["stand"]["problem"])
    (program := cell.folder / "program.toml").write_text(tomli_w.dumps({"steps": [LONG]}))
    with command("stand", "run", program, "-c", cell.path):
        expect(page.locator("#stand")).to_contain_text("Moving")
        until(rig.is_sliding)
        stop = page.get_by_role("button", name="Stop the stand")
        stop.dblclick(delay=40)
        stop.dispatch_event("click")  # as a touch screen gives it, with no count
        expect(page.locator("#stand")).to_contain_text("At rest")
        assert rig.is_still()
        assert (rig.press.position, daemon.state()["stand"]["stops"]) == (0, 1)
    ask_daemon(cell.data_dir, {"action": "stand", "command": "jog", "axis": "press", "to_mm": 0.6, "speed_mm_s": 4})
    expect(page.locator("#stand")).to_contain_text(re.compile(r"A load of 9\d(\.\d)? N is held"))
    rig.pair.extra_load_n = 50
    expect(page.locator(".alert")).to_contain_text("Stand loaded")
    expect(page.locator("#summary")).to_contain_text("Act now")
    rig.pair.extra_load_n = 0
    page.get_by_role("button", name="Unload").click()
    expect(page.locator(".alert")).to_have_count(0)
    assert rig.pair.load_n == 0
    page.goto("about:blank")
