"""Real ZeroMQ sockets, on loopback."""

import shutil
import stat
import time

import pytest

from dpmimo import InputError
from dpmimo.feedback import Receiver, Sender
from dpmimo.feedback.keys import make_keys
from dpmimo.feedback.transport import endpoint
from support.dask_cluster import python_process, wait_until
from support.ports import free_port


def delivers(sender, receiver, packet):
    """Send until the packet arrives: nothing is kept for a peer that is not there yet."""

    def arrived():
        sender.send(packet)
        return receiver.receive(0.05) == packet

    wait_until(arrived, 30)
    return True


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        (5590, "tcp://127.0.0.1:5590"),
        (" :5590 ", "tcp://127.0.0.1:5590"),
        ("TCP://LocalHost:5590", "tcp://127.0.0.1:5590"),
        ("0.0.0.0:5590", "tcp://0.0.0.0:5590"),
        ("tcp://[::1]:5590", "tcp://[::1]:5590"),
    ],
)
def test_an_address_is_on_loopback_unless_it_says_otherwise(address, expected):
    assert endpoint(address) == expected


@pytest.mark.parametrize("address", ["", "localhost", "udp://127.0.0.1:5590", 70000, None, "a b:1", -1])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match=r"address|port"):
        endpoint(address)


def test_a_port_in_use_is_named():
    with (
        Receiver(0) as first,
        pytest.raises(InputError, match=r"cannot listen on tcp://127\.0\.0\.1.*in use"),
    ):
        Receiver(first.address)


def test_either_end_starts_first_and_restarts():
    port = free_port()
    with Sender(port) as sender:
        assert not sender.send(b"too early") and sender.dropped == 1
        for _ in range(2):
            with Receiver(port) as receiver:
                while not sender.connected:
                    assert receiver.receive(0.05) is None
                assert delivers(sender, receiver, b"hello")
            wait_until(lambda: not sender.send(b"to nobody"))
    with Receiver(0) as receiver:
        for packet in (b"first run", b"second run"):
            with Sender(receiver.address) as sender:
                assert delivers(sender, receiver, packet)


def test_the_sender_may_be_the_one_that_listens():
    with Sender(0, bind=True) as sender, Receiver(sender.address, bind=False) as receiver:
        assert delivers(sender, receiver, b"hello")


def test_a_reader_that_stalls_finds_a_short_queue():
    with Receiver(0, queue=4) as receiver, Sender(receiver.address, queue=64) as sender:
        assert delivers(sender, receiver, b"hello")
        for number in range(20_000):
            sender.send(number.to_bytes(64, "big"))
        kept = len(list(iter(lambda: receiver.receive(0.3), None)))
        assert kept >= 1 and kept + receiver.dropped < 5000


def test_a_full_queue_drops_its_oldest_and_counts_them():
    with Receiver(0, queue=4) as receiver, Sender(receiver.address, queue=64) as sender:
        while not sender.connected:
            receiver.receive(0.05)
        for number in range(30):
            sender.send(bytes([number]))
        kept = []
        while b"\x1d" not in kept:
            time.sleep(0.1)
            kept.append(receiver.receive(30))
        assert kept == sorted(kept) and receiver.dropped == 30 - len(kept) > 0


def test_only_known_keys_are_heard(tmp_path):
    base, *known = make_keys(tmp_path / "ours", 2)
    _, stranger = make_keys(tmp_path / "theirs", 1)
    shutil.copy(known[0] / "base-station.key", stranger)
    with (
        Receiver(0, keys=base) as receiver,
        Sender(receiver.address) as plain,
        Sender(receiver.address, keys=stranger) as unknown,
    ):
        for folder in known:
            with Sender(receiver.address, keys=folder) as sender:
                assert delivers(sender, receiver, folder.name.encode())
        assert not plain.send(b"plain") and not unknown.send(b"unknown")


def test_a_program_that_never_closes_its_ends_still_exits(tmp_path):
    make_keys(tmp_path / "keys", 1)
    program = (
        "from dpmimo.feedback import Receiver, Sender; Receiver(0, keys='keys/base-station');"
        "kept = Receiver(0, keys='keys/base-station'); sender = Sender(kept.address, keys='keys/receiver-0')"
    )
    with python_process("-c", program, cwd=tmp_path) as process:
        assert process.wait(60) == 0


def test_keys_are_private_and_never_overwritten(run_cli, tmp_path):
    assert run_cli("keys", "keys", "--receivers", 1).returncode == 0
    secrets = {path: path.read_bytes() for path in tmp_path.glob("keys/*/*.key_secret")}
    assert [stat.S_IMODE(path.stat().st_mode) for path in secrets] == [0o600] * 2
    again = run_cli("keys", "keys")
    assert again.returncode == 2 and "never overwritten" in again.stderr
    assert all(path.read_bytes() == content for path, content in secrets.items())


def test_the_wrong_key_folder_is_named(tmp_path):
    base, receiver = make_keys(tmp_path / "keys", 1)
    for end, folder, reason in (
        (Receiver, tmp_path / "keys", "0 .key_secret files"),
        (Receiver, receiver, "base station's folder"),
        (Sender, base, "a receiver's folder"),
    ):
        with pytest.raises(InputError, match=reason):
            end(free_port(), keys=folder)
    (receiver / "base-station.key").write_text('curve\n    public-key = "short"\n')
    with pytest.raises(InputError, match="not a ZeroMQ key file"):
        Sender(free_port(), keys=receiver)
