"""Late and repeated packets are told from new ones, through wraps and restarts."""

from types import SimpleNamespace

import pytest

from dpmimo.feedback.freshness import Freshness

# Each packet is (receiver, session, frame, seconds, verdict).
STORIES = {
    "in order, with losses": [(0, 1, 5, 0, "fresh"), (0, 1, 6, 0, "fresh"), (0, 1, 900, 0, "fresh")],
    "repeated": [(0, 1, 5, 0, "fresh"), (0, 1, 5, 0, "repeated"), (0, 1, 5, 99, "repeated")],
    "late": [(0, 1, 5, 0, "fresh"), (0, 1, 4, 0, "stale"), (0, 1, 5, 0, "repeated"), (0, 1, 6, 0, "fresh")],
    "wrap": [(0, 1, 65535, 0, "fresh"), (0, 1, 0, 0, "fresh"), (0, 1, 65534, 0, "stale")],
    "two receivers": [(0, 1, 500, 0, "fresh"), (1, 1, 3, 0, "fresh"), (0, 1, 4, 0, "stale")],
    "restart": [
        (0, 1, 500, 0, "fresh"),
        (0, 2, 0, 0, "fresh"),
        (0, 2, 1, 0, "fresh"),
        (0, 1, 501, 0, "stale"),
    ],
    "restart into the same session": [(0, 1, 500, 0, "fresh"), (0, 1, 0, 3, "stale"), (0, 1, 9, 6, "fresh")],
}


@pytest.mark.parametrize("story", STORIES)
def test_verdicts(story):
    freshness = Freshness()
    for receiver, session, frame, now, verdict in STORIES[story]:
        assert (
            freshness.judge(SimpleNamespace(receiver=receiver, session=session, frame=frame), now) == verdict
        )
