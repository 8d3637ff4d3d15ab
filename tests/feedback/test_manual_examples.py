"""The Python examples in docs/feedback.md, run as they stand."""

import re
import subprocess
from pathlib import Path

import dpmimo
from dpmimo.feedback import Sender, encode
from support.dask_cluster import python_process, wait_until
from support.estimates import exact_estimate
from support.ports import free_port

PAGE = (Path(__file__).parents[2] / "docs" / "feedback.md").read_text(encoding="utf-8")
ROUND_TRIP, SUBSCRIBER = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def test_the_round_trip(capsys):
    exec(ROUND_TRIP, {})
    size, error, gain = map(float, capsys.readouterr().out.split())
    assert size <= 64 and error < 0.005 and gain > 0.99


def test_the_subscriber_is_ten_lines_and_needs_no_gnuradio():
    assert len(SUBSCRIBER.splitlines()) <= 10
    link, port = dpmimo.load_link("closed_loop"), free_port()
    paths = dpmimo.Paths([dpmimo.direction(25, -10)], [[0.3, 0]], [[[1, 0], [0, 1]]])
    program = "import sys; sys.modules['gnuradio'] = None\n" + SUBSCRIBER.replace("5590", str(port))
    with python_process("-c", program, stdout=subprocess.PIPE, text=True) as process, Sender(port) as sender:
        wait_until(lambda: sender.connected)
        sender.send(encode(exact_estimate(link, paths), link, receiver=3, frame=17))
        numbers = re.findall(r"-?[\d.]+", process.stdout.readline())
    assert [round(float(number), 1) for number in numbers] == [3, 17, 25, -10]
