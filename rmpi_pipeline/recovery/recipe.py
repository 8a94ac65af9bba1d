"""Every number that steers the default reconstructor, with the reason for its value.

The few that are compiled into the kernels are in `kernels.cell_table`. Scores are in decibels, and lower is better.
"""

from dataclasses import dataclass
from typing import Literal, get_args

Neighbourhood = Literal["narrow", "wide", "lasting"]
Pace = Literal["brisk", "careful"]
NEIGHBOURHOODS: tuple[Neighbourhood, ...] = get_args(Neighbourhood)


class Layout:
    """How a stream is cut up."""

    window = 1 << 16  # samples; its three working copies stay near the second-level cache
    window_measurements = 4096  # at least, so that a few percent of them can tune and grade
    longest_window = 1 << 20
    least_margin, most_margin = 1 / 16, 1 / 4  # of a window; the error at a cut end reaches half an atom inwards
    segment, fewest_windows = 1 << 21, 6  # every segment is tuned afresh, which fewer windows would not repay
    standalone_block = 1 << 17  # a block this long is solved without its neighbours, which would triple the work
    held_back_group = 32  # of this many measurements one validates and one grades, which costs about 0.3 dB


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How one solve proceeds."""

    gain: float  # the step along the residual, as a share of the inverse of the measured fraction
    momentum: float
    most_relaxation: float
    correction: float  # share of the Onsager term
    freedom: float  # share of the fitted degrees of freedom that the residual is corrected for
    boost: float  # the first threshold, over what the residual alone would give
    fall: float  # a level drops to no less than this share of itself in a sweep
    patience: int  # sweeps over which progress is judged
    limit: int


SCHEDULES: dict[Pace, Schedule] = {
    # Half the step of message passing, which diverges on a redundant frame.
    "brisk": Schedule(
        gain=0.48,
        momentum=0.44,
        most_relaxation=1.4,
        correction=0.45,
        freedom=0.58,
        boost=1.6,
        fall=0.58,
        patience=3,
        limit=300,
    ),
    # Starts high and falls slowly, so that a strong tone is taken before its aliases can be.
    "careful": Schedule(
        gain=0.2,
        momentum=0.9,
        most_relaxation=1.0,
        correction=0.0,
        freedom=1.0,
        boost=20.0,
        fall=0.85,
        patience=16,
        limit=800,
    ),
}


class Sweeps:
    # From nothing, a higher threshold would find nothing, and a lower one would fit aliases.
    acquisition_threshold = 2.6
    acquisition_tolerance = 1.5  # decibels per sweep; the last threshold does the fine work
    usual_measurements = 100  # within one atom; with more, a tone's aliases stand out too, so the boost grows
    parts = 3  # of a window, each of which must converge, or a loud one would cut a quiet one short
    # Atoms over this length are for tones, which need the low side lobes that more overlap allows.
    longest_short_atom, short_overlap, long_overlap = 1024, 1.6, 2.0
    # The weights of `GaborFrame`.
    neighbourhoods: dict[Neighbourhood, tuple[float, ...]] = {  # noqa: RUF012
        "narrow": (0.4, 0.3, 0.0, 0.0, 0.5),
        "wide": (0.3, 0.25, 0.1, 0.0, 0.5),
        "lasting": (0.2, 0.15, 0.05, 0.4, 0.2),
    }


class Scoring:
    piece = 8  # validation measurements that are scored together, so that one transient cannot decide
    # Under noise a low threshold can tie with a high one and still be much worse. Under correlated noise it even wins,
    # by predicting the noise from fitted neighbours. So errors grow by a power of (safe_threshold / threshold).
    safe_threshold, handicap, correlated_handicap = 6.0, 0.02, 0.2
    # A window holds two kinds of signal if its parts' errors differ this much under one atom, or under the best of
    # several.
    parts_differ_db, sure_parts_db = 14.0, 6.0
    shortest_part = 3  # pieces
    # The better part must be this well recovered and this even, since neither silence nor a lull is another kind.
    clear_signal_db, steady_unevenness = 24.0, 5.0


class Searching:
    thresholds = (0.55, 1.2, Sweeps.acquisition_threshold, 6.0, 13.0)  # finer steps differ by less than chance
    first_atom = 1024  # suits pulses, and is near enough to audio's to climb from
    wide_steps = (256, 1024, 4096)  # tried where climbing would stall, since all atoms near a bad one are bad
    tone_atom, long_atom_db = 16384, 0.5  # a longer atom takes twice the time, so it has to gain this much
    poor_score_db, hopeless_score_db = -12.0, 3.0  # SNRs of about 20 and 6 dB
    rival_db = 3.0  # a second atom within this is retried, since one window's score is that noisy
    thorough_tolerance = 0.15  # share of the usual tolerance, in a thorough search


class Tuning:
    """Budgets are in solves of one window."""

    fewest_validation = 16  # measurements; fewer would choose at random
    decisive_validation = 1000  # with this many, a rival needs no second trial
    rival_trials = 2
    change_db, drastic_change_db = 9.0, 15.0  # of the score; a moderate change must last for two windows
    unevenness_change = 2.5  # a factor that tells tones from pulses, even where they score alike
    stall_db = 10.0  # of the residual above its running mean, at which a longer atom is tried
    deepest_deficit = 15.0  # a drastic change is searched until the budget is overspent by this much
    thorough_budget = 11.0  # with this much, every window is searched, and thoroughly
    opening_budget = (
        70.0  # times the setting `tuning`, for the first segment, where a short capture has all its windows
    )


class Mixing:
    sharpness = 6.0  # a solve whose local error is 1 dB higher gets about a quarter of the weight
    nearby = 16  # validation measurements either way that count as the same time
    elsewhere = 0.3  # the weight of those at other times
    least_weight = 0.15  # a solve that never reaches this is not worth finishing
    most_solves = 4


class Noise:
    quantile, quantile_in_sigmas = 0.2, -0.8416  # of the stretches, which is taken for the quiet floor
    fewest = 16  # measurements in a stretch whose variance is estimated
    most = 0.25  # of the measurements' power; more than this is taken for signal that is not sparse
    negligible = 1e-5  # likewise; under this it is not worth asking where the noise comes from


class Grading:
    doubtful_db = 10.0  # below this a result is not fit for use
    model_error_db = 1.0  # widens the interval: the error is not spread quite evenly over the unmeasured directions
    most_hidden_db = 20.0  # how far under the noise an error is still taken to be plausible
    folds, enough_evidence = 3, 25  # further splits are solved until the errors tell as much as this many equal ones
    right_phase_db = 30.0  # an estimate above this is out of reach with the chips misplaced


class WarmStart:
    most_tones = 32  # more would cost as much to carry on as to solve for
    longest_frame = 1 << 15  # samples; half a window
    steadiness = 0.05  # how far a tone's third frame may differ from what its first two predict
    worthwhile = 0.5  # share of the energy that the tones must hold
    rest = 7  # windows without a look for tones, after a look that found none
