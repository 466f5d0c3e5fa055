"""One federate's connection to HELICS, with its traps closed."""

from __future__ import annotations

import json
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from typing import Any

import numpy as np

from voltvar.arrays import Floats
from voltvar.errors import RunError, suggest

from . import wiring_checks
from .library import h, require_helics
from .peer_processes import PeerProcesses, announce_process
from .substep_slots import SLOT
from .watchdog import Watchdog

#: HELICS reads an input that was never published as -1e49.
UNPUBLISHED_BELOW = -1e48
_LOOK_EVERY_S = 0.5


class Link:
    """Time is counted in steps from the federation's start, each at the config's own offset."""

    def __init__(self, config: dict[str, Any], watchdog: Watchdog) -> None:
        self.name: str = config["name"]
        self._period_s, self._offset_s = float(config["period"]), float(config["offset"])
        self._watchdog = watchdog
        require_helics()
        try:
            self.federate = h.helicsCreateCombinationFederateFromConfig(json.dumps(config))
        except h.HelicsException as error:
            raise RunError(
                f"it could not join the federation: {error}",
                remedy="Check that the broker runs, and the addresses in --broker and --listen.",
            ) from error
        self._endpoint = h.helicsFederateGetEndpointByIndex(self.federate, 0)
        self._granted_step, self._on_grid = -1, True
        self._core = h.helicsFederateGetCore(self.federate)
        self._listener = futures.ThreadPoolExecutor(1)
        self._publications = [entry.get("key", "") for entry in config.get("publications", [])]
        self._needed_keys: list[str] = []
        self._optional_keys: list[str] = []

    def publication(self, key: str) -> Any:
        try:
            return h.helicsFederateGetPublication(self.federate, key)
        except h.HelicsException as error:
            remedy = suggest(key, self._publications).replace("Did you mean", "Is it misspelt as")
            raise RunError(f"its config does not publish '{key}'", remedy=remedy) from error

    def subscription(self, key: str) -> Any:
        """Return an input that somebody must publish. `initialize` checks that somebody does."""
        if key not in self._needed_keys:
            self._needed_keys.append(key)
        try:
            return h.helicsFederateGetInputByTarget(self.federate, key)
        except h.HelicsException:  # a key that the config has in its place is named at the start
            return h.helicsFederateRegisterSubscription(self.federate, key)

    def optional_publication(self, key: str) -> Any:
        """Return a vector publication, which a config from an earlier release does not list."""
        try:
            return self.publication(key)
        except RunError:
            return h.helicsFederateRegisterGlobalTypePublication(self.federate, key, "vector")

    def optional_subscription(self, key: str) -> Any:
        """Return an input that the config need not list, and that nobody need publish."""
        self._optional_keys.append(key)
        try:
            return h.helicsFederateGetInputByTarget(self.federate, key)
        except h.HelicsException:
            source = h.helicsFederateRegisterSubscription(self.federate, key)
            h.helicsInputSetOption(source, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
            return source

    def initialize(self, watched: Sequence[str] = (), *, survey: bool = False) -> list[str]:
        """Wait for the others to join. Messages sent from now on arrive by the first step.

        Without a launcher, the federation ends if the process of one of the ``watched`` federates
        does. With ``survey``, return warnings about other federates' subscriptions.
        """
        self._watchdog.state = "joining"
        announce_process(self.federate, self.name)
        # Once this returns, all have joined and can be told of a mistake. The next call would have
        # the broker end it all for a missing key, and then nobody could ask it for the real ones.
        h.helicsFederateEnterInitializingModeIterative(self.federate)
        wiring_checks.refuse_waiting_for_current_time(self.federate)
        required = wiring_checks.required_keys(self.federate)
        wiring_checks.refuse_unpublished(self._core, required + self._needed_keys)
        warnings = []
        if survey:
            warnings = wiring_checks.describe_unpublished(
                self._core, apart_from=self._optional_keys
            )
        if watched and not self._watchdog.launched:
            peers = PeerProcesses(self._core, watched)
            threading.Thread(target=self._watch, args=[peers], daemon=True).start()
        try:
            h.helicsFederateEnterInitializingMode(self.federate)
        except h.HelicsException as error:
            if not warnings:
                raise
            raise RunError(f"HELICS ended the federation: {error}. {' '.join(warnings)}") from error
        return warnings

    def execute(self) -> None:
        h.helicsFederateEnterExecutingMode(self.federate)
        self._watchdog.enter("working")

    def advance(self, step: int) -> None:
        """Wait until a step is granted."""
        if step == self._granted_step:
            return
        self._granted_step = step
        # HELICS rounds a request up to its grid, so asking early is immune to rounding errors.
        early_s = self._period_s / 16 if self._on_grid else 0.0
        self._request(step * self._period_s + self._offset_s, early_s, self._period_s / 16)

    def advance_within(self, steps: float) -> None:
        """Wait until a time between the grid's points is granted, counted in steps from 0."""
        if self._on_grid:
            self._on_grid = False
            for name in (h.HELICS_PROPERTY_TIME_PERIOD, h.HELICS_PROPERTY_TIME_OFFSET):
                h.helicsFederateSetTimeProperty(self.federate, name, 0.0)
        self._request(steps * self._period_s, 0.0, SLOT * self._period_s / 2)

    def _request(self, due_s: float, early_s: float, tolerance_s: float) -> None:
        self._watchdog.enter("waiting")
        granted_s = h.helicsFederateRequestTime(self.federate, due_s - early_s)
        if abs(granted_s - due_s) > tolerance_s:
            raise RunError(
                f"it asked for the time {due_s:g} s and was granted {granted_s:g} s",
                remedy="Another federate has left, or the periods in the configs differ.",
            )
        self._watchdog.enter("working")

    def is_updated(self, source: Any) -> bool:
        return bool(h.lib.helicsInputIsUpdated(source.handle))

    def read_vector(self, source: Any, size: int) -> Floats:
        """Return this step's value of a vector input."""
        if not self.is_updated(source):
            raise RunError(
                f"nothing new was published on '{h.helicsInputGetTarget(source)}' at this step",
                remedy="The federate that publishes it has left, or the key is misspelt.",
            )
        values = _get_vector(source, size)
        if len(values) != size or not values @ values < UNPUBLISHED_BELOW**2:
            raise _malformed(source, f"{size} finite numbers")
        return values

    def read_signal(self, source: Any, size: int) -> Floats | None:
        """Return a vector that may hold infinities, or None if it is empty."""
        values = _get_vector(source, size)
        if len(values) not in (0, size) or np.isnan(values).any():
            raise _malformed(source, f"{size} numbers")
        return values if len(values) else None

    def publish_vector(self, target: Any, values: Floats) -> None:
        # The library's own wrapper copies element by element, which 1,000 DERs would feel.
        pointer = h.ffi.from_buffer("double[]", values)
        h.lib.helicsPublicationPublishVector(target.handle, pointer, len(values), h.ffi.NULL)

    def read_double(self, source: Any) -> float | None:
        """Return an input's latest value, or None if it has never been published."""
        value = float(h.helicsInputGetDouble(source))
        return None if value < UNPUBLISHED_BELOW else value

    def publish_double(self, target: Any, value: float) -> None:
        h.helicsPublicationPublishDouble(target, value)

    def send(self, endpoint: str, text: str) -> None:
        h.helicsEndpointSendBytesTo(self._endpoint, text.encode(), endpoint)

    def messages(self) -> Iterator[bytes]:
        while h.lib.helicsEndpointHasMessage(self._endpoint.handle):
            message = h.helicsEndpointGetMessage(self._endpoint)
            yield bytes(h.helicsMessageGetBytes(message))

    def command(self, federate: str, text: str) -> None:
        """Send text outside of simulated time, so that its receiver need not follow each step."""
        h.helicsFederateSendCommand(self.federate, federate, text)

    def wait_for_command(self) -> str:
        self._watchdog.enter("waiting")
        # HELICS's own wait outlasts the federation, so another thread does it and this one watches.
        command = self._listener.submit(h.helicsFederateWaitCommand, self.federate)
        while not futures.wait([command], _LOOK_EVERY_S).done:
            if not h.helicsCoreIsConnected(self._core):
                h.helicsFederateRequestNextStep(self.federate)  # raises with the cause, if any
                raise RunError("the federation ended without it")
        return str(command.result())

    def leave(self) -> None:
        self._watchdog.enter("waiting")
        h.helicsFederateDisconnect(self.federate)
        # The core sends its farewell from a thread of its own, which must outlive this call.
        h.helicsCoreWaitForDisconnect(h.helicsFederateGetCore(self.federate), 2000)
        self._watchdog.state = "ending"

    def fail(self, cause: str) -> None:
        """End the whole federation, where there is no launcher to do it."""
        h.helicsFederateGlobalError(self.federate, 1, f"{self.name}: {cause}")
        h.helicsCoreWaitForDisconnect(h.helicsFederateGetCore(self.federate), 2000)

    def _watch(self, peers: PeerProcesses) -> None:
        while not (cause := peers.find_lost()):
            time.sleep(_LOOK_EVERY_S)

        def end_federation() -> None:
            # Through the core, since the main thread may be inside a call of the federate's.
            h.helicsCoreGlobalError(self._core, 1, f"{self.name}: {cause}".encode())
            h.helicsCoreWaitForDisconnect(self._core, 2000)

        self._watchdog.abandon(cause, end_federation)


def _get_vector(source: Any, size: int) -> Floats:
    """Return an input's numbers, cut off after one more than ``size``."""
    values, count = np.empty(size + 1), h.ffi.new("int *")
    pointer = h.ffi.from_buffer("double[]", values)
    h.lib.helicsInputGetVector(source.handle, pointer, size + 1, count, h.ffi.NULL)
    return values[: count[0]]


def _malformed(source: Any, wanted: str) -> RunError:
    return RunError(
        f"'{h.helicsInputGetTarget(source)}' does not hold {wanted}",
        remedy="Check what its publisher sends.",
    )
