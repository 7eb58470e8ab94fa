"""What `check` and `service` say that another user could not reach. No user is created, and none need be root."""

import getpass
import json
import os
import pwd
import random
import struct
import subprocess
import tempfile
from pathlib import Path

import pytest
import tomli_w

from dopusk.cli.setup.accounts import ENTER, READ, WRITE, Account
from dopusk.cli.setup.check_service import check_service, find_service
from dopusk.cli.setup.units import write_units
from dopusk.core.errors import InputError
from tests.support.cell import dopusk

OTHER = "daemon" if getpass.getuser() == "nobody" else "nobody"


class Plant:
    """A config, its files and an environment, all of which anybody can use, and a root with a unit for them."""

    def __init__(self, folder):
        self.folder, self.path, self.root = folder, folder / "dopusk.toml", folder / "root"
        self.config = {
            "cell": {"name": "lathe"},
            "devices": {"cmm": {"driver": "folder", "path": "in", "columns": ["d"]}},
            "web": {"token_file": "secrets/token"},
        }
        files = "secrets/token", "in/a.csv", "data/history.sqlite", "data/sessions/1.sqlite", "dopusk.toml"
        for name in *files, "venv/pyvenv.cfg", "venv/bin/python", "venv/lib/numpy/core.py":
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text("d\n")
        for path in folder, *folder.rglob("*"):
            path.chmod(0o777)
        self.save()

    def save(self):
        self.path.write_text(tomli_w.dumps(self.config))

    def install(self, *lines):
        unit, *_ = write_units(self.root, self.path, self.folder / "data", [self.folder / "in"])
        start = f"ExecStart={self.folder}/venv/bin/python -m dopusk.daemon run --config {self.path}"
        unit.with_name("dopusk.service.d").mkdir(exist_ok=True)
        drop_in = "\n".join(
            ["[Service]", f"User={OTHER}", "ExecStart=", start, "PrivateTmp=no", "ProtectHome=no", *lines]
        )
        (unit.with_name("dopusk.service.d") / "local.conf").write_text(drop_in)

    def faults(self):
        self.save()
        findings = check_service(find_service(self.path, None, self.root))
        return {each.subject: each.detail for each in findings if not each.ok}


@pytest.fixture
def plant():
    with tempfile.TemporaryDirectory(dir="/tmp") as name:  # pytest's own folder is closed to other users
        plant = Plant(Path(name))
        plant.install()
        yield plant


@pytest.mark.parametrize(
    ("name", "mode", "subject", "said"),
    [
        ("venv", 0o700, "environment", "cannot enter {} (drwx------"),
        ("venv/lib/numpy/core.py", 0o600, "environment", "cannot read {} (-rw-------"),
        ("venv/pyvenv.cfg", 0o600, "environment", "cannot read {}"),
        ("dopusk.toml", 0o600, "config", "cannot read {}"),
        ("secrets", 0o700, "web.token_file", "cannot enter {}"),
        ("secrets/token", 0o600, "web.token_file", "cannot read {}"),
        ("data", 0o755, "cell.data_dir", "cannot write to {}"),
        ("data/history.sqlite", 0o644, "cell.data_dir", "cannot write to {}"),
        ("data/sessions", 0o755, "cell.data_dir", "cannot write to {}"),
        ("data/sessions/1.sqlite", 0o600, "cell.data_dir", "cannot read {}"),
        ("in", 0o711, "devices.cmm", "cannot read {}"),
        ("in/a.csv", 0o600, "devices.cmm", "cannot read {}"),
    ],
)
def test_each_thing_out_of_reach_is_named(plant, name, mode, subject, said):
    assert plant.faults() == {}
    (plant.folder / name).chmod(mode)
    ((found, detail),) = plant.faults().items()
    assert found == f"service.{subject}"
    assert f"the user {OTHER} {said.format(plant.folder / name)}" in detail


def test_the_units_groups_count(plant):
    (plant.folder / "in").chmod(0o750)
    assert "service.devices.cmm" in plant.faults()
    plant.install(f"SupplementaryGroups={os.getegid()}")
    assert plant.faults() == {}


def test_the_sandbox_counts(plant):
    plant.config["cell"]["data_dir"] = "secrets"
    assert "does not let the service write to" in plant.faults()["service.cell.data_dir"]
    plant.install("PrivateTmp=yes")
    assert "PrivateTmp hides" in plant.faults()["service.config"]
    plant.install("ProtectHome=yes")
    plant.config["web"]["token_file"] = "/home/engineer/token"
    assert "ProtectHome hides /home/engineer/token" in plant.faults()["service.web.token_file"]
    unit, *_ = write_units(plant.root, plant.path, plant.folder, other_files=[Path("/home/engineer/token")])
    assert "ProtectHome=read-only" in unit.read_text()


def test_only_a_state_folder_is_made_by_systemd(plant):
    plant.install("StateDirectory=", "StateDirectory=dopusk-that-is-not-there")
    plant.config["cell"]["data_dir"] = "$STATE_DIRECTORY"
    assert plant.faults() == {}
    plant.config["cell"]["data_dir"] = "data/new"
    assert "run install -d" in plant.faults()["service.cell.data_dir"]


def test_a_port_needs_rights_and_a_class_that_the_unit_allows(plant):
    ours, theirs = os.openpty()
    try:
        plant.config["devices"] = {"gauge": {"driver": "lines", "port": os.ttyname(theirs), "columns": ["d"]}}
        os.fchmod(theirs, 0o600)
        assert "cannot write to /dev/pts/" in plant.faults()["service.devices.gauge"]
        os.fchmod(theirs, 0o666)
        assert plant.faults() == {}
        plant.install("DeviceAllow=")
        assert "add DeviceAllow=char-pts rw" in plant.faults()["service.devices.gauge"]
    finally:
        os.close(ours)
        os.close(theirs)


def test_paths_have_the_units_variables_and_credentials(plant, monkeypatch):
    monkeypatch.setenv("SECRETS", str(plant.folder / "secrets"))
    plant.config["web"]["token_file"] = "$SECRETS/token"
    assert "the unit does not set $SECRETS" in plant.faults()["service.web.token_file"]
    plant.install(f'Environment="SECRETS={plant.folder}/secrets"')
    assert plant.faults() == {}

    (token := plant.folder / "secrets/token").chmod(0o600)
    plant.config["web"]["token_file"] = "$CREDENTIALS_DIRECTORY/web"
    assert "add LoadCredential=web:FILE" in plant.faults()["service.web.token_file"]
    plant.install(f"LoadCredential=web:{token}")
    assert plant.faults() == {}
    assert find_service(plant.path, None, plant.root).config_for_trials().web.token_file == token

    plant.config["cell"]["data_dir"] = "$SECRETS/data"
    with pytest.raises(InputError, match=r"\$SECRETS is not set.*as the service"):
        plant.faults()


def test_a_unit_for_another_config_has_no_say(plant):
    (mine := plant.folder / "mine.toml").write_text(plant.path.read_text())
    assert find_service(mine, None, plant.root) is None


def test_the_commands_tell_of_it(plant):
    (plant.folder / "in/a.csv").write_text("d\n1\n")
    (plant.folder / "secrets/token").chmod(0o600)
    report = json.loads(dopusk("check", "-c", plant.path, "--user", OTHER, "--json", status=1).stdout)
    assert {tuple(each) for each in report["checks"]} == {("subject", "ok", "detail")}
    assert "service.web.token_file" in [each["subject"] for each in report["checks"] if not each["ok"]]
    warned = dopusk("service", "-c", plant.path, "--root", plant.folder / "new").stderr
    assert f"web.token_file: the user dopusk cannot read {plant.folder}/secrets/token" in warned
    assert "cell.data_dir" not in warned
    with pytest.raises(InputError, match="there is no user no-such-user"):
        find_service(plant.path, "no-such-user")


def test_an_access_control_list_counts(plant):
    token, uid = plant.folder / "secrets/token", pwd.getpwnam(OTHER).pw_uid
    anybody = 2**32 - 1
    for mask, is_readable in (READ, True), (WRITE, False):
        entries = [(0x01, 6, anybody), (0x02, READ, uid), (0x04, 0, anybody), (0x10, mask, anybody), (0x20, 0, anybody)]
        packed = struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)
        os.setxattr(token, "system.posix_acl_access", packed)
        assert (plant.faults() == {}) == is_readable


def test_the_rights_that_are_worked_out_are_those_that_the_kernel_gives(plant):
    """Root asks the kernel as the other user. Anybody else can only ask as themselves."""
    user = pwd.getpwnam(OTHER if os.geteuid() == 0 else getpass.getuser())
    as_user = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
    account, chance = Account.named(user.pw_name), random.Random(1)
    (link := plant.folder / "in/link").symlink_to("../secrets/token")
    for _ in range(60):
        for path in plant.folder / "in", plant.folder / "secrets", plant.folder / "secrets/token":
            os.chown(path, chance.choice([os.geteuid(), user.pw_uid]), chance.choice([os.getegid(), user.pw_gid]))
            path.chmod(chance.randrange(0o1000) | (chance.choice([0o700, 0o711]) if path.is_dir() else 0))
        flag, rights = chance.choice([("-r", READ), ("-w", WRITE), ("-x", ENTER)])
        is_allowed = subprocess.run(["test", flag, link], **as_user).returncode == 0
        assert (account.obstacle(link, rights) is None) == is_allowed
