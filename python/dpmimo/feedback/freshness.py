"""Tells a receiver's newest packet from one that is late or repeated."""

from dataclasses import dataclass

from dpmimo.feedback.codec import Feedback
from dpmimo.feedback.packet import FRAMES

FRESH, STALE, REPEATED = "fresh", "stale", "repeated"

# After this many seconds without a fresh packet, any packet but the last one counts as fresh. That
# ends the wait when frame numbers have wrapped in an outage, or a restart drew the same session.
_SILENCE = 5.0


@dataclass(frozen=True)
class _Latest:
    session: int
    frame: int
    time: float
    session_before: int | None


class Freshness:
    """Remembers the newest packet of each receiver."""

    def __init__(self) -> None:
        self._latest: dict[int, _Latest] = {}

    def judge(self, feedback: Feedback, now: float) -> str:
        """FRESH, STALE or REPEATED, for a packet that arrives at `now` seconds."""
        latest, before = self._latest.get(feedback.receiver), None
        if latest is not None:
            same_run = feedback.session == latest.session
            ahead = (feedback.frame - latest.frame) % FRAMES
            if same_run and ahead == 0:
                return REPEATED
            behind = ahead >= FRAMES // 2 if same_run else feedback.session == latest.session_before
            if behind and now - latest.time < _SILENCE:
                return STALE
            before = latest.session_before if same_run else latest.session
        self._latest[feedback.receiver] = _Latest(feedback.session, feedback.frame, now, before)
        return FRESH
