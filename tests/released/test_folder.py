"""The pinned folder itself."""

import json

from tests.support.command import dopusk

from .folder import copy_cell


def test_the_folder_opens(tmp_path):
    listed = json.loads(dopusk("sessions", "--json", cwd=copy_cell(tmp_path)).stdout)["sessions"]
    assert [(each["number"], each["parts"]) for each in listed] == [(2, 24), (3, 24), (4, 7)]
