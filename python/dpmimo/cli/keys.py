"""Make CURVE keys, so that feedback on a shared network is encrypted and only your receivers are heard."""

import argparse

from dpmimo.feedback.keys import make_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", help="a new folder for the keys")
    parser.add_argument("--receivers", type=int, default=2, metavar="N", help="how many (default: 2)")


def run(arguments: argparse.Namespace) -> int:
    base_station, *receivers = make_keys(arguments.folder, arguments.receivers)
    print("Copy each folder to its machine, and name it there as the block's Keys:")
    print(f"  {base_station}  (Feedback Receiver)")
    for receiver in receivers:
        print(f"  {receiver}  (Feedback Sender)")
    return 0
