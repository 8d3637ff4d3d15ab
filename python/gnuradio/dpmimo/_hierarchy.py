"""The ports of a block that is made of other blocks."""

from typing import Any

from gnuradio import gr

NO_STREAMS = gr.io_signature(0, 0, 0)


def hier_signature(streams: int, vector: bool) -> Any:
    """A port for each stream, or one vector port."""
    ports, width = (1, streams) if vector else (streams, 1)
    return gr.io_signature(ports, ports, width * gr.sizeof_gr_complex)
