"""The envelope of a packet: its header and its checksum. docs/packet.md lists every bit."""

import binascii
from typing import NamedTuple

from dpmimo.errors import InputError
from dpmimo.feedback.bits import BitReader, BitWriter
from dpmimo.model.link import Link

VERSION = 1
SMALLEST_BUDGET = 16
MAX_PACKET_BYTES = 2**20
RECEIVERS, SESSIONS, FRAMES = 2**8, 2**6, 2**16

_FINGERPRINT_DIGITS = 5
_SHORT = 32  # a packet up to this size has a checksum of two bytes, and a longer one of four
_SHORTEST = 12


class Header(NamedTuple):
    """The fields after the version and the fingerprint, as whole numbers."""

    receiver: int
    frame: int
    session: int
    status: int
    error: int
    snr: int


_WIDTHS = Header(receiver=8, frame=16, session=6, status=2, error=6, snr=5)


def header_bits(link: Link, header: Header) -> BitWriter:
    """The start of a packet."""
    bits = BitWriter()
    bits.fixed(VERSION, 4)
    bits.fixed(int(link.fingerprint[:_FINGERPRINT_DIGITS], 16), 4 * _FINGERPRINT_DIGITS)
    for value, width in zip(header, _WIDTHS, strict=True):
        bits.fixed(value, width)
    return bits


def capacity(max_bytes: int) -> int:
    """The bits before the checksum, in a packet of at most `max_bytes`."""
    size = min(max_bytes, MAX_PACKET_BYTES)
    return 8 * max(min(size, _SHORT) - 2, size - 4)


def sealed(content: bytes) -> bytes:
    """The content and its checksum."""
    if len(content) + 2 <= _SHORT:
        return content + binascii.crc_hqx(content, 0xFFFF).to_bytes(2, "big")
    return content + binascii.crc32(content).to_bytes(4, "big")


def packet_bytes(packet: object) -> bytes:
    """The argument as bytes, if it is of a kind and a size that a packet could have."""
    if not isinstance(packet, bytes | bytearray | memoryview):
        raise InputError(f"a feedback packet must be bytes, not {type(packet).__name__}")
    data = bytes(packet)
    if len(data) > MAX_PACKET_BYTES:
        raise InputError(f"the packet is too long: {len(data)} bytes, where the limit is {MAX_PACKET_BYTES}")
    return data


def _content(data: bytes) -> bytes:
    if len(data) < _SHORTEST:
        raise InputError(f"the packet is too short: {len(data)} bytes, where the least is {_SHORTEST}")
    content = data[: -2 if len(data) <= _SHORT else -4]
    intact, version = sealed(content) == data, data[0] >> 4
    if version != VERSION:
        cause = (
            "it needs a newer gr-dpmimo" if intact and version else "it is damaged, or not feedback at all"
        )
        raise InputError(f"the packet has version {version}, but only {VERSION} can be read: {cause}")
    if not intact:
        raise InputError("the packet's checksum is wrong: it was damaged or cut short")
    return content


def open_packet(packet: object, link: Link) -> tuple[Header, BitReader]:
    """The header of an intact packet of this link, and a reader that stands just after it."""
    bits = BitReader(_content(packet_bytes(packet)))
    bits.fixed(4)
    found, wanted = f"{bits.fixed(4 * _FINGERPRINT_DIGITS):05x}", link.fingerprint[:_FINGERPRINT_DIGITS]
    if found != wanted:
        raise InputError(
            f"the packet is from a different link: its fingerprint is {found}, but this link's begins "
            f"{wanted}; both ends need the same arrays, pilot and subcarriers"
        )
    return Header(*map(bits.fixed, _WIDTHS)), bits
