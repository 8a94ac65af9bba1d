"""Every number that steers the default reconstructor, with the reason for its value.

The few that are compiled into the kernels are in `kernels.cell_table`. Scores are in decibels, and lower is better.
"""

from dataclasses import dataclass, replace
from typing import Literal, get_args

Neighbourhood = Literal["narrow", "wide", "lasting"]
Pace = Literal["brisk", "careful"]
NEIGHBOURHOODS: tuple[Neighbourhood, ...] = get_args(Neighbourhood)


class Layout:
    """How a stream is cut up."""

    window = 1 << 16  # samples; its three working copies stay near the second-level cache
    window_measurements = 4096  # at least, so that a few percent of them can tune and grade
    longest_window = 1 << 20
    least_margin, most_margin = 1 / 64, 1 / 4  # of a window; the error at a cut end reaches half an atom inwards
    least_margin_measurements = 64  # which a device of high compression needs more samples for
    hard_ends = 1 / 16  # of a window at either end of a capture, which has no margin
    segment, fewest_windows = 1 << 21, 6  # every segment is tuned afresh, which fewer windows would not repay
    standalone_block = 1 << 17  # a block this long is solved without its neighbours, which would triple the work
    rest_misfit = 0.25  # a device is taken to have started from rest if that cuts its first rows' misfit to this share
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
    finishing: int  # sweeps after the held-back measurements have gone in
    limit: int
    tolerance: float = 1.0  # share of the tolerance that is asked for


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
        finishing=3,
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
        finishing=16,
        limit=800,
    ),
}


# A short atom has few aliases to mistake for a tone, so its threshold may fall faster.
SWIFT = replace(SCHEDULES["brisk"], fall=0.5, finishing=2)
# Total variation needs its weight held for longer, since a jump moves by only a sample or so in a sweep.
GRADUAL = replace(SCHEDULES["brisk"], momentum=0.7, boost=30.0, fall=0.8, tolerance=0.3)


class Sweeps:
    # From nothing, a higher threshold would find nothing, and a lower one would fit aliases.
    acquisition_threshold = 2.6
    acquisition_tolerance = 1.5  # decibels per sweep; the last threshold does the fine work
    usual_measurements = 100  # within one atom; with more, a tone's aliases stand out too, so the boost grows
    parts = 3  # of a window, each of which must converge, or a loud one would cut a quiet one short
    # Atoms over this length are for tones, which need the low side lobes that more overlap allows.
    longest_short_atom, short_overlap, long_overlap = 1024, 1.6, 2.0
    octave = 0.5  # a wavelet level's threshold over the finer one's: a piecewise-smooth signal is dense at coarse ones
    # The weights of `GaborFrame`.
    neighbourhoods: dict[Neighbourhood, tuple[float, ...]] = {  # noqa: RUF012
        "narrow": (0.4, 0.3, 0.0, 0.0, 0.5),
        "wide": (0.3, 0.25, 0.1, 0.0, 0.5),
        "lasting": (0.2, 0.15, 0.05, 0.4, 0.2),
    }


class Sleep:
    """Which cells a sweep passes over. `kernels.plain.choose_awake` gives the rules."""

    # Of the misfit. Noise alone is explained to a few percent, and a tone as strong as the noise to over half.
    silent, silent_window = 0.2, 0.1
    quiet = 0.01  # holding the cells beside a pulse at zero also sharpens its edges
    minor = 0.7  # the cells that hold most of the error go on until the whole window has converged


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
    tone_atom = 16384  # tried at once where there are steady tones, which would else be a long climb
    long_atom_db = 0.5  # an atom longer than that takes twice the time, so it has to gain this much
    sum_db = 1.0  # a sum of two dictionaries takes longer than either, so it has to gain this much
    # Standard errors by which a sum, or a lasting change from the first choice, must win. Otherwise one will do.
    lasting_errors = 2.0
    poor_score_db, hopeless_score_db = -12.0, 3.0  # SNRs of about 20 and 6 dB
    # A well-recovered window whose score has this relative standard error holds its error in a few transients. It could
    # not tell another threshold or neighbourhood from luck, so only a thorough search tries them.
    good_score_db, hopeless_doubt = -20.0, 0.15
    thorough_tolerance = 0.15  # share of the usual tolerance, in a thorough search


class Screening:
    spectrum_length = 2048
    baseband, near_dc = 1 / 56, 1 / 1000  # cycles per sample; the first takes in a clock with a period of 64
    least_share = 0.5  # of the error's power, which such a band must hold for its dictionaries to be tried
    # Haar wavelets are tried if smooth ones come within this of Gabor, and total variation if Haar does of those.
    contention_db = 3.0
    impulse_sweeps, impulse_gain_db = 3, 0.3  # fitting noise would lose, so any clear gain is evidence


class Tuning:
    """Budgets are in solves of one window."""

    fewest_validation = 16  # measurements; fewer would choose at random
    change_db, drastic_change_db = 9.0, 15.0  # of the score; a moderate change must last for two windows
    unevenness_change = 2.5  # a factor that tells tones from pulses, even where they score alike
    longest_rest = 3  # windows that an l1 solver takes on trust, between solves that only check its atom
    same_silence_db = 1.0  # a silent window this near in level to one that was searched in vain is not searched
    stall_db = 10.0  # of the residual above its running mean, at which the window is solved again carefully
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
    allowance = 0.1  # a signal that is not white can imitate, or mask, this share of the ADC's noise
    negligible = 1e-5  # likewise; under this it is not worth asking where the noise comes from


class Grading:
    doubtful_db = 10.0  # below this a result is not fit for use
    # These were set on trials of benchmarks/honesty.py other than those it reports, and on six real recordings.
    # These widen the interval by what neither witness's sampling error accounts for. Doubts are resolved downwards.
    margin_below_db, margin_above_db = 2.0, 3.5
    held_back_deviation, simulated_deviation = 0.35, 0.7  # of each witness, in natural logarithms
    tail_factor = 2.0  # errors gather in transients, so a sample understates its own variance
    most_deviations = 1.5  # by which a simulation may lower the held-back error, since it flatters a dense signal
    lone_count = 1.5  # held-back errors that tell less than this many equal ones are really one
    harder = 2.7  # a real signal's error, over that of its result simulated again
    telling_count, ratio_limits = 12, (0.2, 1.5)  # equal errors for which a simulated ratio is half believed
    stall = 50.0  # a simulation whose residual is this many times the real one is solved again, carefully
    luck = 0.5  # so is one whose error exceeds the real misfit, and it counts if that brings the error under this share
    clear_share = 0.003  # of the signal; with a larger misfit, the second simulation may be the lucky one
    alike_db = 14.0  # a window whose misfit is this near an examined one's, in the same dictionary, is not examined
    chance_deviations = 2.0  # a misfit within this many standard errors of the noise is taken for noise
    floor_margin = 1.03  # the noise floor is known to about this factor
    dense_noise_share = 0.6  # a solve that lets this much of the noise in takes the whole floor for signal
    bands = 64  # in which a residual's spectrum is compared with a white one's
    blind_doubt = 0.9  # the share of a simulated blind error that may be absent from the real signal
    most_blind_share = 0.03  # of the signal; beyond it the result is no stand-in for the truth, so there is no grade
    most_blind_ratio = 300.0  # likewise, over the held-back misfit, which then says nothing about the error
    blind_gain = 1e-3  # a device that measures a constant more weakly than this, in power, cannot see it
    rise_to_dc = 4.0  # of the spectrum next to DC over its median; impulses are flat, and their level is known to be 0
    folds, enough_evidence = 3, 25  # further splits are solved until the errors tell as much as this many equal ones


class Diagnosing:
    fewest_validation = 16
    least_gain_db = 2.0  # by which a correction must beat the device as given; a right one does so by luck by under 1
    faint_share = 0.03  # of the energy, in the weakest atoms; gains 20% off put about half as much there
    rounds = 3  # of further corrections to the gains


class WarmStart:
    most_tones = 32  # more would cost as much to carry on as to solve for
    longest_frame = 1 << 15  # samples; half a window
    steadiness = 0.05  # how far a tone's third frame may differ from what its first two predict
    worthwhile = 0.5  # share of the energy that the tones must hold
    lull = 0.01  # of the mean power; a stretch this quiet for a tenth of the time holds no steady tones worth having
    rest = 7  # windows without a look for tones, after a look that found none
