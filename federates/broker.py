"""A HELICS broker that listens on loopback unless told otherwise, and ends with its launcher."""

from __future__ import annotations

import argparse
import logging
from typing import Any

from voltvar.errors import RunError, VoltvarError
from voltvar.launch.addresses import LOOPBACK, broker_arguments, free_port

from .library import h, require_helics
from .watchdog import Watchdog

_PORT_TRIES = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--federates", type=int, required=True, help="how many to wait for, sub-brokers' included")
    add("--listen", default=LOOPBACK, metavar="ADDRESS", help="default: loopback")
    add("--port", type=int, help="it takes the next one too; default: a free pair")
    add("--parent", metavar="HOST:PORT", help="be a sub-broker of this one")
    arguments = parser.parse_args()
    watchdog = Watchdog()
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    try:
        _serve(arguments, watchdog)
    except VoltvarError as error:
        logging.error("failed: %s", error)
        watchdog.tell(error=str(error))
        watchdog.exit(1)


def _serve(arguments: argparse.Namespace, watchdog: Watchdog) -> None:
    require_helics()
    cause = ""
    # Another process can take a free port between the look and the bind.
    for _ in range(1 if arguments.port else _PORT_TRIES):
        try:
            port = arguments.port or free_port(arguments.listen)
            options = broker_arguments(
                arguments.federates, arguments.listen, port, arguments.parent
            )
            broker = h.helicsCreateBroker("zmq", "", options)
        except (h.HelicsException, VoltvarError) as error:
            cause = str(error)
            continue
        if h.helicsBrokerIsConnected(broker):
            where = f"{arguments.listen}:{port}"
            logging.info("listening on %s, for %d federates", where, arguments.federates)
            watchdog.state = "serving"
            watchdog.tell(port=port)
            while not h.helicsBrokerWaitForDisconnect(broker, 1000):
                # After an error it would wait for good for a federate that has died.
                if _has_failed(broker) and not h.helicsBrokerWaitForDisconnect(broker, 2000):
                    raise RunError("the federation has failed, and a federate did not leave it")
            h.helicsCloseLibrary()  # or its last words, such as a missing key, may never be sent
            watchdog.exit(0)
    raise RunError(
        f"it cannot listen on {arguments.listen}:{arguments.port or 'any port'}. {cause}"
    )


def _has_failed(broker: Any) -> bool:
    question = h.helicsCreateQuery("broker", "current_state")
    answer = h.helicsQueryBrokerExecute(question, broker)
    h.helicsQueryFree(question)
    return isinstance(answer, dict) and "error" in answer.get("state", "")


if __name__ == "__main__":
    main()
