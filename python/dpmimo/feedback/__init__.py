"""Send an estimate back in a few dozen bytes, and steer by it."""

from dpmimo.feedback.codec import Feedback, decode, encode
from dpmimo.feedback.precoding import beamforming_gain, precode
from dpmimo.feedback.transport import Receiver, Sender

__all__ = ["Feedback", "Receiver", "Sender", "beamforming_gain", "decode", "encode", "precode"]
