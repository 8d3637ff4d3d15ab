"""Putting messages into a running flowgraph, and catching those that come out."""

import pmt
from gnuradio.dpmimo._flowgraph import Tap


class Inbox(Tap):
    """Keeps each message that reaches port "in", in `messages`."""

    def __init__(self):
        messages = []
        Tap.__init__(self, messages.append)
        self.messages = messages


def post(block, port, message):
    """Queue a message at a block's input port."""
    block.to_basic_block()._post(pmt.intern(port) if isinstance(port, str) else port, message)


def finish(block):
    """Tell a block without streams that no more messages will come."""
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
