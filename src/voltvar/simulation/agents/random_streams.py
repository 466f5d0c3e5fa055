"""Seeded chance that depends only on the seed, the DER's name and a counter.

So an agent draws the same numbers whichever federate hosts it, and after a run is resumed.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from voltvar.arrays import Floats


class RandomStreams:
    """One stream for each name, by the SplitMix64 generator of Steele, Lea and Flood."""

    def __init__(self, seed: int, purpose: str, names: Sequence[str]) -> None:
        digests = (hashlib.sha256(f"{seed}/{purpose}/{name}".encode()).digest() for name in names)
        self._keys = np.frombuffer(b"".join(digest[:8] for digest in digests), dtype="<u8")

    def uniform(self, counter: int) -> Floats:
        """Return a number in (0, 1) for each name."""
        z = self._keys + np.uint64((counter + 1) * 0x9E3779B97F4A7C15 % 2**64)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits = (z ^ (z >> np.uint64(31))) >> np.uint64(12)
        return np.asarray((bits + 0.5) / 2.0**52)

    def normal(self, counter: int) -> Floats:
        """Return a standard normal number for each name, by the Box–Muller transform."""
        radius = np.sqrt(-2 * np.log(self.uniform(2 * counter)))
        return np.asarray(radius * np.cos(2 * np.pi * self.uniform(2 * counter + 1)))
