"""The table of methods, and which problems each can solve."""

from dataclasses import dataclass
from functools import partial

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.solvers.methods.active_set import active_set, active_set_dual
from rmpi_pipeline.solvers.methods.auto import auto
from rmpi_pipeline.solvers.methods.cgist import cgist, cgist0
from rmpi_pipeline.solvers.methods.gpsr import gpsr_basic, gpsr_bb
from rmpi_pipeline.solvers.methods.homotopy import homotopy, lars
from rmpi_pipeline.solvers.methods.nesta import nesta
from rmpi_pipeline.solvers.methods.own import Method, check_method, name_of, steps_of
from rmpi_pipeline.solvers.methods.pgcg import pgcg
from rmpi_pipeline.solvers.methods.primal_dual import primal_dual
from rmpi_pipeline.solvers.methods.proximal import fbs, fista, twist
from rmpi_pipeline.solvers.pareto import solve_in_steps
from rmpi_pipeline.solvers.penalty import BoundedPenalty, Penalty
from rmpi_pipeline.solvers.run import Options, Solver, Steps

# What a call may ask of a method, in the words of the message that refuses it.
COMPLEX = "complex values"
ANALYSIS = "an analysis operator or total variation"
NONNEGATIVE = "non-negativity"
BOUNDS = "bounds"
ZERO_WEIGHTS = "zero weights"
ZERO_LAM = "lam=0"
DEBIAS = "debias"
STOP = "a choice of stopping rule"
CONTINUATION = "continuation"
MU = "mu"
PROJECTION = "projection"
JOINT = "joint=True"
MONOTONE = "monotone=False"

_STEPPED = {NONNEGATIVE, ZERO_WEIGHTS, ZERO_LAM, DEBIAS, STOP, CONTINUATION}
_PROXIMAL = _STEPPED | {COMPLEX, BOUNDS}
_PATH = {NONNEGATIVE, ZERO_LAM, DEBIAS}


@dataclass(frozen=True)
class Entry:
    name: str
    solver: Solver
    handles: set[str]
    steps: Steps | None = None  # for a method of the penalised form
    needs_double: bool = False


def _stepped(name: str, steps: Steps, handles: set[str], needs_double: bool = False) -> Entry:
    return Entry(name, partial(solve_in_steps, steps), handles, steps, needs_double)


_ENTRIES = (
    Entry("auto", auto, _PROXIMAL | {ANALYSIS, JOINT}),
    Entry("nesta", nesta, {COMPLEX, ANALYSIS, ZERO_WEIGHTS, CONTINUATION, MU, PROJECTION, JOINT}),
    _stepped("cgist", cgist, _PROXIMAL),
    _stepped("cgist0", cgist0, _PROXIMAL),
    _stepped("fbs", fbs, _PROXIMAL | {JOINT}),
    _stepped("twist", twist, _PROXIMAL | {JOINT}),
    _stepped("fista", fista, _PROXIMAL | {JOINT}),
    _stepped("gpsr-basic", gpsr_basic, _STEPPED),
    _stepped("gpsr-bb", gpsr_bb, _STEPPED | {MONOTONE}),
    _stepped("pgcg", pgcg, _PROXIMAL),
    _stepped("active-set", active_set, _STEPPED, needs_double=True),
    _stepped("active-set-dual", active_set_dual, _STEPPED - {ZERO_LAM}, needs_double=True),
    Entry("homotopy", homotopy, _PATH, needs_double=True),
    Entry("lars", lars, _PATH - {NONNEGATIVE}, needs_double=True),
    Entry("primal-dual", primal_dual, {COMPLEX, ANALYSIS, NONNEGATIVE, BOUNDS, ZERO_WEIGHTS, JOINT}),
)
METHODS = {entry.name: entry for entry in _ENTRIES}


def find_method(method: str | Method, argument: str = "method") -> Entry:
    """The entry of a name, or one made for a user's object. A refusal calls it `argument`."""
    if not isinstance(method, str):
        check_method(method, argument)
        return _stepped(name_of(method), partial(steps_of, method), _PROXIMAL | {JOINT})
    if method not in METHODS:
        raise InputError(f"{argument}={method!r} is unknown; choose from {', '.join(METHODS)}")
    return METHODS[method]


def needs(
    penalty: Penalty,
    options: Options,
    epsilon: float | None,
    is_complex: bool,
    has_analysis: bool,
    debias: bool,
    is_joint: bool,
) -> set[str]:
    """What a call asks of its method."""
    is_orthant = isinstance(penalty, BoundedPenalty) and penalty.is_orthant
    has_box = isinstance(penalty, BoundedPenalty) and not is_orthant
    if options.stop != "optimality" and epsilon is not None:
        raise InputError(f"stop={options.stop!r} belongs to the penalised form; give lam, or drop stop")
    if options.stop == "complementarity" and (is_complex or has_box or is_joint):
        raise InputError("stop='complementarity' needs one real x without bounds; use 'optimality'")
    asked = {
        COMPLEX: is_complex,
        ANALYSIS: has_analysis,
        NONNEGATIVE: is_orthant,
        BOUNDS: has_box,
        ZERO_WEIGHTS: not penalty.weights.all(),
        ZERO_LAM: penalty.lam == 0,
        DEBIAS: debias,
        JOINT: is_joint,
        STOP: options.stop != "optimality",
        CONTINUATION: bool(options.continuation),
        MU: options.mu is not None,
        PROJECTION: options.projection is not None,
        MONOTONE: not options.monotone,
    }
    return {need for need, is_asked in asked.items() if is_asked}


def check_pairing(chosen: Entry, needs: set[str]) -> None:
    """Refuses a method that cannot do what is asked, and names those that can."""
    if ANALYSIS in needs and (clash := needs & {DEBIAS, STOP, ZERO_LAM}):
        raise InputError(f"{ANALYSIS} cannot be combined with {' or '.join(sorted(clash))}; drop one")
    if DEBIAS in needs and needs & {NONNEGATIVE, BOUNDS}:
        raise InputError("debias would break the bounds on x; drop one of the two")
    if JOINT in needs and needs & {NONNEGATIVE, BOUNDS}:
        raise InputError("joint=True cannot be combined with bounds on x; drop one of the two")
    if missing := needs - chosen.handles:
        able = [entry.name for entry in _ENTRIES if needs <= entry.handles]
        remedy = f"use {', '.join(able)}" if able else f"no method handles all of: {', '.join(sorted(needs))}"
        raise InputError(f"method {chosen.name!r} does not handle {' or '.join(sorted(missing))}; {remedy}")
