import os
import re
import socket
import subprocess
import tty

from dopusk.core.records import Part, Samples, Unreadable
from tests.support.cell import dopusk
from tests.support.servers import fetch
from tests.support.shared import program
from tests.support.waiting import until


def test_systemd_is_told_of_readiness_life_and_stopping_with_no_device_there(cell):
    cell.config["devices"]["gauge"] = {"driver": "lines", "port": "absent", "columns": ["d"], "lost_after_s": 0.2}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0dopusk-test-{os.getpid()}")
        systemd.settimeout(30)
        environment = {"NOTIFY_SOCKET": f"@dopusk-test-{os.getpid()}", "WATCHDOG_USEC": "2000000"}
        daemon = cell.start(env=environment, wait_for_devices=False, fresh=True)
        told = []
        while told.count("WATCHDOG=1") < 3 or "READY=1" not in told:
            told.append(systemd.recv(100).decode())
        assert fetch(f"{daemon.url}/healthz") == '{"status": "ok"}'
        assert until(lambda: daemon.alerts)[0]["kind"] == "device_lost"
        daemon.stop()
        while told[-1] != "STOPPING=1":
            told.append(systemd.recv(100).decode())
    assert daemon.log.count(f"gauge: port {cell.folder}/absent does not exist") == 1


def test_samples_sent_just_before_sigterm_are_recorded(cell):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    cell.config["devices"]["probe"] = {
        "driver": "lines",
        "port": os.ttyname(theirs),
        "columns": ["x"],
        "each_line": "sample",
    }
    daemon = cell.start()
    os.write(ours, b"1\n2\n3\n4\n5\n")
    daemon.stop()
    os.close(ours)
    os.close(theirs)
    assert [code for block in cell.records(Samples) for code in block.codes] == [1, 2, 3, 4, 5]


def test_a_garbled_line_gets_one_message_and_costs_nothing_else(cell):
    gauge = cell.plug_gauge("part", "d")
    cell.config["parameters"]["d"] = {"upper": 20, "usage": "part"}
    daemon = cell.start()
    gauge.print("1,10", b"\xff\xfe2,1\n", "3,x", "4,10")
    until(lambda: daemon.usage("d") == 4)
    daemon.stop()
    assert re.findall(r"gauge line (\d)", daemon.log) == ["2", "3"]
    assert [each.line for each in cell.records(Part | Unreadable)] == [1, 2, 3, 4]


def test_the_written_files_satisfy_systemd(cell):
    cell.config["cell"]["data_dir"] = "a folder, 100%"
    dopusk("service", "-c", cell.save(), "--root", root := cell.folder / "root")
    analyze, unit = program("systemd-analyze", "systemd"), root / "etc/systemd/system/dopusk.service"
    verified = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stdout + verified.stderr) == (0, "")  # an unknown key is only a remark
    subprocess.run([analyze, "security", "--offline=true", "--threshold=25", unit], capture_output=True, check=True)
    assert f'ReadWritePaths="{cell.folder}/a folder, 100%%"' in unit.read_text()
    users = subprocess.run(
        [program("systemd-sysusers", "systemd"), "--dry-run", f"--root={root}"], capture_output=True, text=True
    )
    assert "Creating user 'dopusk'" in users.stderr
    command = re.search("ExecStart=(.*) run ", unit.read_text())[1].split()
    assert subprocess.check_output([*command, "--version"], text=True).startswith("dopusk ")
