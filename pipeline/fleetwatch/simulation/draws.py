"""Random numbers addressed by unit and row, so that the order and size of blocks change no value."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints

NOISES = ("normal", "ar1", "t")
_AUTOCORRELATION = 0.9
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Draws:
    """Independent draws for some units: the same seed, name, unit and position always give the same one."""

    seed: int
    units: Ints

    def uniform(self, name: str, at: Ints) -> Floats:
        """(units, positions), strictly between 0 and 1."""
        return ((self._bits(name, at) >> np.uint64(12)) + 0.5) * 2.0**-52

    def normal(self, name: str, at: Ints) -> Floats:
        """(units, positions), by Box and Muller from the two halves of one word."""
        bits = self._bits(name, at)
        # Single precision makes the cosine several times faster, and an angle needs no more.
        angle = bits.astype(np.uint32).astype(np.float32) * np.float32(2 * math.pi * 2.0**-32)
        bits >>= np.uint64(32)
        value: Floats = (bits.view(np.int64) + 0.5) * 2.0**-32
        np.log(value, out=value)
        value *= -2.0
        np.sqrt(value, out=value)
        value *= np.cos(angle)
        return value

    def normals(self, name: str, *shape: int) -> Floats:
        """(units, *shape), for what is fixed per unit."""
        return self.normal(name, np.arange(math.prod(shape))).reshape(len(self.units), *shape)

    def stack(self, name: str, count: int, at: Ints) -> Floats:
        """(count, units, positions) standard normals."""
        return np.stack([self.normal(f"{name} {j}", at) for j in range(count)])

    def wander(self, name: str, rows: int, at: Ints) -> Floats:
        """(units, positions) of unit variance, passing smoothly through a new draw every so many `rows`."""
        knot, part = np.divmod(at, rows)
        values = self.normal(name, np.arange(knot[0], knot[-1] + 2))
        angle = np.pi / 2 * part / rows  # cosine and sine keep the variance at one between the knots
        return np.asarray(
            values[:, knot - knot[0]] * np.cos(angle) + values[:, knot - knot[0] + 1] * np.sin(angle)
        )

    def noise(self, kind: str, count: int, at: Ints, carried: dict[int, Floats]) -> Floats:
        """(count, units, rows) of unit variance: normal, AR(1) at 0.9, or Student t(4).

        `carried` holds the AR(1) state from one block of these units to the next.
        """
        values = self.stack("noise", count, at)
        if kind == "t":
            chi_square = -2 * np.log(self.uniform("tail 0", at) * self.uniform("tail 1", at))
            values *= np.sqrt(2 / chi_square)
        elif kind == "ar1":
            from scipy.signal import lfilter

            key = int(self.units[0])
            if key not in carried:
                carried[key] = _AUTOCORRELATION * self.stack("before", count, at[:1])
            gain = math.sqrt(1 - _AUTOCORRELATION**2)
            values, carried[key] = lfilter([gain], [1, -_AUTOCORRELATION], values, zi=carried[key])
        return values

    def _bits(self, name: str, at: Ints) -> Array:
        key = np.random.SeedSequence([self.seed, zlib.crc32(name.encode())]).generate_state(1, np.uint64)
        streams = _mix(self.units.astype(np.uint64) * _GOLDEN + key)
        return _mix(streams[:, None] + at.astype(np.uint64) * _GOLDEN)


def _mix(words: Array) -> Array:
    """SplitMix64's output function, in place."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words
