"""What a store's estimate and warnings amount to, in words. Doubts are resolved against the result."""

from typing import Any, Literal, NamedTuple

import numpy as np

from rmpi_pipeline.recovery.recipe import Grading
from rmpi_pipeline.views.units import counted

Level = Literal["sound", "doubtful", "bad"]

_ESTIMATE_ONLY = "This is an estimate from {} that were hidden from the solver, not a comparison with the truth."


class Verdict(NamedTuple):
    level: Level
    headline: str
    reasons: list[str]


def verdict_on(facts: dict[str, Any]) -> Verdict:
    """`facts` are those that `info` gives for a store."""
    if not facts["complete"]:
        return Verdict("bad", "The run is unfinished", ["Whatever is shown below covers only the part that is final."])
    return _on_traces(facts) if facts["kind"] == "seismic" else _on_signal(facts)


def _error_size(snr_db: float, of: str) -> str:
    if snr_db <= 0:
        return f"the error is as large as {of}, or larger"
    percent = float(f"{100 * 10 ** (-snr_db / 20):.2g}")
    return f"the error is about {np.format_float_positional(percent, trim='-')}% of {of} in RMS amplitude"


def _on_signal(facts: dict[str, Any]) -> Verdict:
    snr_db, (low, _) = facts["estimated_snr_db"], facts["estimated_snr_interval_db"] or (None, None)
    if snr_db is None:
        cause = "The warnings below say why." if facts["warnings"] else "The capture may hold no signal."
        return Verdict(
            "bad",
            "The grade is withheld, so do not rely on this result",
            ["Its SNR could not be estimated, and its error may be of any size.", cause],
        )
    reasons = [f"The estimated SNR is {snr_db:.1f} dB, which means that {_error_size(snr_db, 'the signal')}."]
    if low is not None:
        reasons.append(f"The true SNR is probably, but not surely, above {low:.1f} dB.")
    if snr_db < Grading.doubtful_db:
        return Verdict("bad", "Do not trust this result", reasons)
    lost = {name: count for name in ("missing", "clipped") if (count := facts.get(name))}
    if lost:
        counts = " and ".join(f"{count:,} {name}" for name, count in lost.items())
        reasons.append(f"The estimate cannot see the error where measurements were left out ({counts}).")
    reasons.append(_ESTIMATE_ONLY.format("measurements"))
    if facts["warnings"]:
        return Verdict("doubtful", "Read the warnings before using this result", reasons)
    if lost or facts.get("gaps") or (low is not None and low < Grading.doubtful_db):
        return Verdict("doubtful", "Use this result with care", reasons)
    return Verdict("sound", "The run's own checks found no fault", reasons)


def _on_traces(facts: dict[str, Any]) -> Verdict:
    from rmpi_pipeline.seismic.interpolate import DOUBTFUL_DB

    snr_db, gained = facts["estimated_snr_db"], facts["estimated_gained_snr_db"]
    suspects = [f"{counted(count, 'recorded trace')} looked faulty." for count in [facts["suspect_traces"]] if count]
    if not facts["filled_traces"]:
        return Verdict("doubtful", "No trace was filled", ["There is nothing to grade.", *suspects])
    reasons = [f"Of {counted(facts['traces'], 'trace')}, the run filled {facts['filled_traces']:,}."]
    if snr_db is None:
        reasons.append("Their SNR was not estimated, as happens with the linear method or with too few live traces.")
        return Verdict("bad", "The filled traces have no grade, so check them yourself", reasons + suspects)
    reasons.append(f"Their estimated SNR is {snr_db:.1f} dB, which means that {_error_size(snr_db, 'those traces')}.")
    if gained is not None:
        reasons.append(f"After automatic gain control, which lets weak events count too, it is {gained:.1f} dB.")
    reasons += [*suspects, _ESTIMATE_ONLY.format("recorded traces")]
    reasons.append("A seismic store does not keep the warnings that its run printed.")
    if snr_db < DOUBTFUL_DB:
        return Verdict("bad", "Do not trust the filled traces", reasons)
    if min(snr_db, snr_db if gained is None else gained) < Grading.doubtful_db:
        return Verdict("doubtful", "The filled traces are only a rough guess", reasons)
    if suspects:
        return Verdict("doubtful", "Look at the suspect traces before using this result", reasons)
    return Verdict("sound", "The estimate shows no fault in the filled traces", reasons)
