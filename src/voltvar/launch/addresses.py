"""Ports, and the network arguments of HELICS brokers and cores."""

from __future__ import annotations

import random
import re
import socket
from collections import deque

from voltvar.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
#: Below the ports that systems hand out themselves, and above HELICS's defaults.
_PORTS = range(24000, 32000, 2)
#: HELICS's own watch ends a federation without naming anyone, and mistakes training for a fault.
_PATIENT = "--slowresponding"
#: Ports that this process has handed out. Their brokers may not have started yet.
_promised: deque[int] = deque(maxlen=500)


def free_port(address: str = LOOPBACK, *, avoid: int | None = None) -> int:
    """Return a port that is free, and whose successor is too: a zmq broker takes both."""
    for port in random.SystemRandom().sample(_PORTS, 100):
        if port in _promised or (avoid and abs(port - avoid) < 2):
            continue
        try:
            with socket.socket() as first, socket.socket() as second:
                first.bind((address, port))
                second.bind((address, port + 1))
        except OSError:
            continue
        _promised.append(port)
        return port
    raise RunError(f"no free port was found on {address}", remedy="Is it this host's address?")


def split_address(text: str, *, need_port: bool) -> tuple[str, int | None]:
    match = re.fullmatch(r"(?:tcp://)?([\w.-]+)(?::(\d{1,5}))?", text)
    if not match or (need_port and not match[2]) or not 0 < int(match[2] or 1) < 65535:
        raise InputError(f"'{text}' is not an address", remedy="Write it like 127.0.0.1:23404.")
    return match[1], int(match[2]) if match[2] else None


def core_arguments(broker: str, listen: str | None = None) -> str:
    """Return a core's arguments. It listens too, on loopback unless ``listen`` says where."""
    host, port = split_address(broker, need_port=True)
    address, own_port = split_address(listen or LOOPBACK, need_port=False)
    own = f"--localport={own_port}" if own_port else "--useosport"
    return (
        f"--broker_address={host} --brokerport={port} --local_interface={address} {own} {_PATIENT}"
    )


def broker_arguments(federates: int, address: str, port: int, parent: str | None = None) -> str:
    arguments = f"--federates={federates} --local_interface={address} --localport={port} {_PATIENT}"
    if parent:
        host, parent_port = split_address(parent, need_port=True)
        arguments += f" --broker_address={host} --brokerport={parent_port}"
    return arguments
