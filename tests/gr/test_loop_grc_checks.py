"""GNU Radio Companion refuses parameters that the closed loop's blocks could not work with."""

import pytest

from dpmimo import InputError
from support.grc import compile_grc, write_grc


def test_each_bad_parameter_is_named(tmp_path):
    blocks = {
        "link": ("dpmimo_link", {"source": "file", "file": "frugal"}),
        "encoder": ("dpmimo_feedback_encoder", {"max_bytes": 8, "receiver": 256}),
        "sender": ("dpmimo_feedback_sender", {"address": "127.0.0.1:99999"}),
        "precoder": ("dpmimo_precoder", {"vector": True}),
        "collector": ("dpmimo_data_receiver", {"receiver": 1}),
        "display": ("dpmimo_display", {}),
    }
    with pytest.raises(InputError) as refusal:
        compile_grc(write_grc(tmp_path / "bad.grc", blocks), tmp_path)
    named = [
        "max_bytes >= 16",
        "receiver <= 255",
        "65535",
        "period_samples",
        "receiver < receivers",
        "no_gui",
    ]
    assert [text for text in named if text not in str(refusal.value)] == []
