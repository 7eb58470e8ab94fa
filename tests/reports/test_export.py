"""The columns of exported tables."""

import io

from dopusk.reports.export import Export


def test_alerts_are_exported_without_their_mapping_of_translations():
    file = io.StringIO()
    Export([], "alerts", (), None, None).write(file)
    assert file.getvalue() == "time,id,kind,state,message,parameter,subject,run,usage,probability,comment,message_ru\n"
