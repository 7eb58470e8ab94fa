import io
import wave

import pytest

from dopusk.core.errors import InputError
from dopusk.protocols.signals import read_recording

LVM = "LabVIEW Measurement\t\nDecimal_Separator\t,\n***End_of_Header***\n\n"
SEGMENT = "Channels\t1\nDelta_X\t0,001\n***End_of_Header***\nX_Value\tF\tComment\n"


def wav(width):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((2, width, 8000, 0, "NONE", ""))
        codes = [int(value * 2 ** (8 * width - 1)) + 128 * (width == 1) for value in (0.5, -1, 0, 0.25)]
        writer.writeframes(b"".join(code.to_bytes(width, "little", signed=width > 1) for code in codes))
    return file.getvalue()


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_has_its_full_scale_at_one(width):
    recording = read_recording(wav(width), "a.wav")
    channels = {name: values.tolist() for name, values in recording.channels.items()}
    assert (recording.rate_hz, channels) == (8000, {"ch1": [0.5, 0], "ch2": [-1, 0.25]})


def test_a_damaged_wav_is_refused():
    with pytest.raises(InputError, match="cannot be read as WAV"):
        read_recording(wav(2)[:30], "a.wav")


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        (f"{LVM}{SEGMENT}\t1,500\n\t2,000\n\t3,000\n", None),
        (f"{LVM}{SEGMENT}0,000\t1,500\tstart\n0,001\t2,000\n\n{SEGMENT}0,002\t3,000\n", None),
        ("t;F\nms;N\n0;1,5\n1;2\n2;3\n", None),
        ("time,F\n2026-03-01 08:00:00.000,1.5\n2026-03-01 08:00:00.001,2\n2026-03-01 08:00:00.002,3\n", None),
        ("F,note,time_s\n1.5,ok,0\n2,ok,0.001\n3,ok,0.002\n", None),
        ("F\n1.5\n2\n3\n", 1000),
        ("t,F\n0,1.5\n0,2\n0,3\n", 1000),
    ],
    ids=["no times", "segments", "milliseconds", "clock", "time last", "rate", "rate over coarse times"],
)
def test_every_form_gives_the_same_signal(text, rate_hz):
    recording = read_recording(text.encode(), "a.txt", rate_hz=rate_hz)
    assert (recording.rate_hz, list(recording.channels)) == (1000, ["F"])
    assert recording.channels["F"].tolist() == [1.5, 2, 3]
