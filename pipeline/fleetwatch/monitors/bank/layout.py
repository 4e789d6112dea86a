"""The bank's channels and lengths, and the arrays that its kernel works on.

Residuals are divided by their standard deviation. With m signals they feed 3m + 1 *channels*: each signal
alone, each given the others (Hawkins' regression-adjusted variable), T², and each signal's noise, which is
its absolute distance from its own recent average. A channel is averaged exponentially over each of the
LENGTHS. Under independent noise an average of weight W and gain g has the variance

    g/(2 − g) (1 − (1 − W)²)  ±  (W²/T + |ū|²)

for a level from T rows and the averaged error ū of the slopes. The sign is minus for rows that the model
was fitted to. The average's square over that variance is its *score*, which has two limits. Past the
*change limit* something has changed. Past the *page limit* it is far beyond what recurs when healthy.

A *lane* is one unit in one mode. Arrays here start with the axis of lanes unless they say otherwise. Shapes
count L lengths, C channels, n terms, K modes and R rows. Eight rows are an *octet*, an eighth of the
baseline is a *block*, and two blocks are a *period*. An *allowance* is a standard deviation for an error that
the fit cannot know, as from extrapolation; its square is added to a limit. docs/monitors.md has the method.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.monitors.feedback import Feedback
from fleetwatch.monitors.projection import TILE

LENGTHS = (1, 8, 32, 128, 512)  # rows; at ten-minute rows, up to half a week
ROW, SHORT, FIRST_LONG = range(3)  # places in LENGTHS. The long averages move once in each OCTET of rows.
OCTET = 8
BLOCKS_A_BASELINE = 8  # for the block maxima: enough for an upper quartile that one bad block does not move
KEPT_BLOCKS = 2 * BLOCKS_A_BASELINE

# Why a row is past a limit. A `cause` is the place of the length, plus one of these, plus FALLING.
LENGTH_BITS, KIND_BITS, FALLING = 0b111, 0b111000, 0b1000000
LEVEL, GIVEN_OTHERS, JOINT, NOISE, DRIFT, PAST_LIMIT, CHART = range(0, 56, 8)

LANE = np.dtype(
    [
        ("adapted", np.int64),  # 1 once the regression has moved from the fit's
        ("own_level", np.int64),  # 1 if its level was learned from later rows, as after a reset
        ("fit_rows", np.float64),  # behind the fit that it moved from
        ("in_baseline", np.int64),  # 1 if the last row was
        ("running", np.int64),  # 1 once the fast average has had a row
        ("filled", np.float64),  # rows in the octet under way
        ("usable", np.float64),  # those of them that may be learned from
        ("octets", np.int64),  # in the block under way
        ("blocks", np.int64),  # since the baseline ended
        ("maxima_kept", np.int64),  # blocks so far
    ]
)

SIGNAL = np.dtype(
    [
        ("level_rows", np.float64),  # behind a level that is learned from later rows; infinite for the fit's
        ("moved", np.float64),  # all that the level has moved from the fit's, in the signal's units
        ("drift", np.float64),  # what relearning has moved it, in standard deviations
        ("unreported", np.float64),  # the part of that which no alarm has told of
        ("excused", np.float64),  # the part of `moved` that only a false alarm's label let it learn
        ("fast", np.float64),  # these two are the averages that `--kappa` sets
        ("fast_given", np.float64),
        ("noise", np.float64),  # the healthy mean of the noise channel
        ("noise_rows", np.float64),
        ("filled", np.float64),  # these three are of the octet under way
        ("allowance", np.float64),
        ("gross", np.int64),  # 1 if a row was past a page limit at one of the two short lengths
        ("paged_in_block", np.int64),  # octets past a page limit
        ("flagged_in_block", np.int64),  # or past a long average's change limit
        ("paged", np.int64),  # octets past a page limit in the period under way
        ("paged_before", np.int64),  # and in the period that waits to be learned
        ("gross_octets", np.int64),  # in the period under way
        ("reported", np.int64),  # octets of that period in which its drift was past the change limit
        ("renewed", np.int64),  # 1 if its last reset was of its component alone; the rest are about that
        ("borrows", np.int64),  # 1 if its slopes started again from its peers'
        ("moved_before", np.float64),  # `moved` at that reset
        ("compared", np.int64),  # 1 if its level is learned only from rows that read as a peer's might
    ],
    align=True,
)


class Limits(NamedTuple):
    """Scores that calibration found for the fleet, as (L, C) arrays for the first L lengths."""

    change: Floats  # the change limit
    typical: Floats  # the upper quartile of all units' block maxima
    high: Floats  # their 95th percentile, which stands in until a unit has blocks of its own
    margin: Floats  # the root of the page limit over the root of the usual block maximum


class Peers(NamedTuple):
    """What a renewed signal starts from. G groups of lanes have the same peers."""

    group: Ints  # −1 for a lane without any
    intercept: Floats  # (m,) of the lane's baseline, under the peers' slopes
    # (2, 2m) how far below and above that a peer's row may read: each signal alone, then given the others.
    span: Floats
    contrast: Floats  # (G, m, m) from the signals alone to each given the others
    slopes: Floats  # (G, m, n)
    factor: Floats  # (G, n, n) of the slopes' differences between units

    @classmethod
    def none(cls, lanes: int) -> "Peers":
        empty = np.empty((0, 0, 0))
        return cls(np.full(lanes, -1), np.empty((0, 0)), empty, empty, empty, empty)


class Model(NamedTuple):
    deviation: Floats  # (m,) of the residuals; NaN where there is no model
    correlation: Floats  # (m, m)
    resolution: Floats  # (m,) the least move that counts, in standard deviations
    least_paged: Floats  # (m,) the same for a page, whatever the unit usually does
    quietness: Floats  # (m,) a typical unit's variance over this lane's, and at least 1
    extrapolation: Floats  # (m, n) standard deviations of allowance for each unit of input beyond its range
    rank: Ints  # signals with noise of their own
    widening: Floats  # (2,) of one signal's limits and of T²'s, for the error in the covariance
    level_variance: Floats  # of the fit's level
    fitted: Bools  # whether it has a baseline
    window: Floats  # rows from which a level is learned again
    block: Ints  # octets
    watched: Bools  # (K, m) whether the fleet has ever had the signal
    limits: Limits  # (K, L, C)
    gain: Floats  # (K,) of the fast average; 0 for none
    quantile: Floats  # (m + 1,) χ² limits, which scale T² to the signals that a row has
    relearn: bool
    peers: Peers


class Regression(NamedTuple):
    """Each lane's current regression: the fit's, as resets and relearning have since changed it."""

    centre: Floats  # (n,)
    level: Floats  # (m,)
    rows: Floats  # (m + n, n) minus the slopes, then the factor of their error, as in `Projection`
    bounds: Floats  # (2, n) of the inputs that it has learned from
    borrowed_factor: Floats  # (n, n) of the error in the slopes of the signals that borrow theirs


class Memory(NamedTuple):
    lane: Array  # LANE
    signal: Array  # (m,) SIGNAL
    average: Floats  # (L, C)
    weight: Floats  # (L,) W, which rises from 0 to 1 as an average fills
    slope_error: Floats  # (L, n) ū
    allowance: Floats  # (L, m) averaged likewise
    octet: Floats  # (C,) sums over the octet under way
    octet_inputs: Floats  # (2, n) the same of the inputs, and of the slopes' error
    change: Array  # (m,) these three are as in `Evidence`, from the long averages as they last stood
    page: Array
    cause: Array
    peak: Floats  # (L, C) the largest score in the block under way
    maxima: Array  # (KEPT_BLOCKS, L, C) float32
    usual: Floats  # (L, C) their upper quartile; 0 until there are enough
    first_usual: Floats  # (L, C) the same for the baseline
    moments: Floats  # (2, 1 + n, 1 + n + m) of the period under way, and of the one that waits
    ranges: Floats  # (2, 2, n) how far the inputs went below and above the bounds in those periods

    @classmethod
    def blank(cls, lanes: tuple[int, ...], lengths: int, m: int, n: int) -> "Memory":
        def zeros(*shape: int, dtype: object = np.float64) -> Array:
            return np.zeros((*lanes, *shape), dtype)  # type: ignore[call-overload, no-any-return]

        channels = channel_count(m)
        return cls(
            lane=zeros(dtype=LANE),
            signal=zeros(m, dtype=SIGNAL),
            average=zeros(lengths, channels),
            weight=zeros(lengths),
            slope_error=zeros(lengths, n),
            allowance=zeros(lengths, m),
            octet=zeros(channels),
            octet_inputs=zeros(2, n),
            change=zeros(m, dtype=np.float32),
            page=zeros(m, dtype=np.float32),
            cause=zeros(m, dtype=np.uint8),
            peak=zeros(lengths, channels),
            maxima=zeros(KEPT_BLOCKS, lengths, channels, dtype=np.float32),
            usual=zeros(lengths, channels),
            first_usual=zeros(lengths, channels),
            moments=zeros(2, 1 + n, 1 + n + m),
            ranges=zeros(2, 2, n),
        )


class SeriesArrays(NamedTuple):
    """Those of a `Series`, with the rows last."""

    unit: Ints
    starts: Ints
    mode: Array
    marks: Array
    z: Floats
    weight: Floats  # what each row counts for in an average
    allowance: Floats  # as in `Series`, or (2, m, 0) for none
    work: Array  # likewise
    feedback: Feedback


class Results(NamedTuple):
    """What the kernel finds for each of R rows, which are the last axis."""

    status: Array
    t2: Array  # (3, R) the residual, shift and slow monitors
    limit: Array
    residual: Floats  # (m, R)
    short_average: Floats  # (m, R) of the residuals
    gross: Floats  # (m, R) the residual from the fit's own level
    drift: Array  # (m, R) float32 in the signals' units; comes as zeros
    excused: Floats  # (m, R), or (m, 0) for a series without feedback
    standard: Floats  # (m, R or 0) as in `Scores`
    change: Array  # these three are (m, R), as in `Evidence`, and come as zeros
    page: Array
    cause: Array
    sample: Array  # (R // OCTET or 0, L, C) signed roots of the scores at each octet's end, for calibration


class Tile(NamedTuple):
    """Rows of one lane that are alike in marks and signals, which keeps the inner loops plain."""

    lane: int
    mode: int
    first: int
    size: int
    baseline: bool
    excluded: bool  # not to be learned from
    young: bool  # some level is still being learned
    level_variance: float


class Work(NamedTuple):
    """Room for one tile, and what has been worked out for its lane. No array has the axis of lanes."""

    present: Bools  # (m,) the signals that can be scored
    precision: Floats  # (m, m) of the correlation over those
    change: Floats  # (L, C) the lane's limits
    page: Floats
    least: Floats  # (m,) the square of the least move that pages
    projected: Floats  # (m + n, TILE) the residuals, then the slopes' error
    value: Floats  # (2, C, TILE) of the two short lengths
    allowance: Floats  # (3, m, TILE) in standard deviations; the last is for the long averages to take in
    variance: Floats  # (2, TILE)
    largest: Floats  # (2, TILE) square among the signals given the others
    joint: Floats  # (2, 2, TILE) for each of those lengths, T² over its change limit and its page limit
    per_weight: Floats  # (TILE,) 1/W of the short average
    long: Array  # (3, m, TILE + OCTET) float32: the long averages' change ratio, page ratio and cause
    unusual: Bools  # (m,) the signals that have an allowance in the tile, or a row past a page limit
    held: Bools  # (m,) the signals that are kept out of the next longer average
    scratch: Floats  # the rest is room for whatever is being worked out
    square: Floats  # (2, n, n)

    @classmethod
    def room_for(cls, lengths: int, m: int, n: int) -> "Work":
        channels = channel_count(m)
        return cls(
            present=np.zeros(m, bool),
            precision=np.zeros((m, m)),
            change=np.empty((lengths, channels)),
            page=np.empty((lengths, channels)),
            least=np.empty(m),
            projected=np.empty((m + n, TILE)),
            value=np.zeros((2, channels, TILE)),
            allowance=np.zeros((3, m, TILE)),
            variance=np.empty((2, TILE)),
            largest=np.empty((2, TILE)),
            joint=np.empty((2, 2, TILE)),
            per_weight=np.empty(TILE),
            long=np.empty((3, m, TILE + OCTET), np.float32),
            unusual=np.zeros(m, bool),
            held=np.zeros(m, bool),
            scratch=np.empty(TILE + 2 * n + m),
            square=np.empty((2, n, n)),
        )


def channel_count(signals: int) -> int:
    """In order: the signals alone, given the others, T², and the signals' noise."""
    return 3 * signals + 1
