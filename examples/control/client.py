#!/usr/bin/env python3
"""Drives a running speaker through its control socket, with the standard library alone.

Usage: client.py SOCKET

It lists the peers, announces a route for as long as it is connected, and sees
that route in a watch.
"""

import json
import socket
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import Any

Json = dict[str, Any]

PREFIX = "192.0.2.53/32"


class SpeakerError(Exception):
    """The speaker refused a request, or went away."""


class Speaker:
    """One connection. Read each answer to its end before the next request."""

    def __init__(self, path: str) -> None:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(path)
            self._stream = connection.makefile("rwb")

    def close(self) -> None:
        self._stream.close()

    def stream(self, command: str, **keys: object) -> Iterator[Json]:
        """Yields the lines of an answer, up to the one that has the key "ok"."""
        request = {"version": 1, "command": command, **keys}
        self._stream.write(json.dumps(request).encode() + b"\n")
        self._stream.flush()
        for line in self._stream:
            item: Json = json.loads(line)
            if "ok" not in item:
                yield item
            elif item["ok"]:
                return
            else:
                raise SpeakerError(item["error"])
        raise SpeakerError("the speaker has gone away")

    def ask(self, command: str, **keys: object) -> list[Json]:
        return list(self.stream(command, **keys))


def main(path: str) -> None:
    with closing(Speaker(path)) as speaker, closing(Speaker(path)) as watcher:
        for peer in speaker.ask("peers"):
            print(peer["address"], *(session["state"] for session in peer["sessions"]))

        route = {"prefix": PREFIX, "communities": ["no-export"], "med": 10}
        speaker.ask("announce", routes=[route], hold=True)

        for event in watcher.stream("watch", snapshot=True):
            if event["event"] == "route":
                print(event["family"], event["prefix"], "via", event["next_hop"])
            elif event["event"] == "snapshot-end":
                break


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        main(sys.argv[1])
    except (OSError, SpeakerError) as error:
        sys.exit(f"error: {error}")
