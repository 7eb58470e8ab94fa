"""Records as lines, with no server."""

from dopusk.core.records import Alert
from dopusk.daemon.forward.influx.lines import encode
from tests.support.monitoring import config_of


def test_an_alert_in_a_third_language_is_written_with_its_english_and_russian():
    alert = Alert(5, "a1", "shift", "raised", "Shift.", "d", message_ru="Сдвиг.", translations={"de": "Sprung."})
    (line,) = encode([alert], {"cell": "lathe"}, config_of())
    assert line.decode().endswith(' id="a1",message="Shift.",message_ru="Сдвиг." 5\n')
