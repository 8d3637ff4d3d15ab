"""The message that a Feedback Decoder sends to a Precoder."""

from typing import Any

import pmt
from gnuradio.dpmimo._messages import to_pdu

from dpmimo.feedback import Feedback

FEEDBACK = pmt.intern("feedback")


def feedback_to_pdu(feedback: Feedback) -> Any:
    """The rebuilt channel, with the paths and the packet's other fields."""
    fields = vars(feedback) | vars(feedback.paths)
    del fields["paths"]
    return to_pdu(fields.pop("channel"), **fields)
