"""Values for each DER that most runs do not need. Each has a key of its own, and is optional."""

from __future__ import annotations

import numpy as np

from voltvar.arrays import Floats

from .link import Link


class SignalOutput:
    """Publishes only a change, so that a signal which is idle or steady costs a step nothing."""

    def __init__(self, link: Link, key: str) -> None:
        self._link, self._target = link, link.optional_publication(key)
        self._last: Floats | None = None

    def publish(self, values: Floats | None) -> None:
        """Publish one value for each DER. None, for an idle signal, goes as an empty vector."""
        last, self._last = self._last, values
        if values is None:
            if last is not None:
                self._link.publish_vector(self._target, np.empty(0))
        elif last is None or not np.array_equal(last, values):
            self._link.publish_vector(self._target, np.ascontiguousarray(values, np.float64))


class SignalInput:
    def __init__(self, link: Link, key: str, size: int) -> None:
        self._link, self._source, self._size = link, link.optional_subscription(key), size
        self._values: Floats | None = None

    def read(self) -> Floats | None:
        """Return the latest values, or None while the signal is idle."""
        if self._link.is_updated(self._source):
            self._values = self._link.read_signal(self._source, self._size)
        return self._values
