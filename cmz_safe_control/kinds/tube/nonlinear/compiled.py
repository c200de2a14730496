"""The loops that numba compiles: the terms' slopes, a plan's rollout, and its tube.

They take the terms as data, so they are compiled once for all problems, and kept on disk. They are
in one file because numba notices a change only in the file of the function that it has kept.
`reach` has the argument that they carry out. All values are scaled, and a NaN fails every test.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

from ....arrays import Array, Indices

VARIABLE, NUMBER, ADD, SUBTRACT, MULTIPLY, POWER, SIN, COS, TANH, EXP, LOG, ABS = range(12)
BLOCK = 16  # samples of the linear tail that share one box
_SETTLED = 2e-3  # half-widths: what is left of the tail is bounded as a whole
_CALM = 3  # samples, beyond those in z, for which a plan must seem settled
# Tubes are summed in single precision, which is twice as fast. Their terms are positive, and fewer
# than 20,000, so this factor covers the rounding. Each is raised a little, to stay a normal number.
_SINGLE, _TINY = 1.002, 1e-15
_FAR = 3.0  # half-widths: a plan or a tube that gets so far has failed
_LEVERAGE_STEPS, _LEVERAGE_STRIDE = 12, 4  # it is taken at every step at first, and then less often
_ROUNDS, _OVERSHOOT, _SLACK = 24, 0.3, 1.005  # of the search for a box that the tail never leaves


_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
}  # keeps NaN
_Record = TypeVar("_Record", "Tape", "Dynamics", "Response")
_helper = register_jitable(**_OPTIONS)


def _compiled(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**_OPTIONS)(function)


def packed(record: _Record) -> _Record:
    """Return a record whose arrays are of the one sort that the loops are compiled for."""
    parts = (
        np.require(p, requirements=["C", "W"]) if isinstance(p, np.ndarray) else p for p in record
    )
    return type(record)._make(parts)


class Tape(NamedTuple):
    """The terms as a list of operations, each a row of `(operation, operand, operand)`.

    `numbers` holds an operation's constant, and `ends[t]` is the row after term t's last. A
    variable is `origin + unit·point`, and column t is `term / sizes[t] - trends[t]·[point; 1]`.
    """

    rows: Indices
    numbers: Array
    ends: Indices
    origin: Array
    unit: Array
    sizes: Array
    trends: Array


class Dynamics(NamedTuple):
    """`y+ = theta·x + e` for `x = [z; u; columns; 1]`, and the next x is `x[source]` but for y.

    `points[lag]` are the places in x of the terms' variables, so many samples ago, and `variables`
    gives the variable behind each entry of `[z; u]`. The terms see those within `sensor_error`.
    `|e| ≤ error·max(1, |whitening·x|) + spread·|x|`, where either matrix may have no rows.
    `on_terms` is `|theta|` on the columns. The limited quantities are `limits·[y; u]`, and `axes`
    are those that are the variables themselves. z spans `window` samples. With a bias, the
    pulses take only a share of an error to last, and `lasting` is the inverse of that share.
    """

    theta: Array
    on_terms: Array
    source: Indices
    points: Indices
    variables: Indices
    sensor_error: Array
    error: Array
    whitening: Array
    spread: Array
    limits: Array
    axes: Indices
    lasting: Array
    window: int


class Response(NamedTuple):
    """A backup law on the model with the terms' `slopes` frozen: `η+ = Φ η` but for w.

    η is `[z; u; decaying inputs]`, and the limited quantities are C η. w is a step's error, and
    then what is missed of each column. `pulses[i]` lays end to end the sizes of quantity i's
    responses to a unit of each entry of w, k + 1 samples later, from k = 0. `peaks[i, b]` has the
    largest of each from k = b·BLOCK on, and `total` their sum over all k. `settling` is
    `(I - Φ)⁻¹`, `leap` is `Φ^BLOCK`, and `block` stacks `C Φᵏ` for k < BLOCK. For all k,
    `|C Φᵏ η|² ≤ η·energy·η`. A rollout ends once `Σ |ahead·(η+ - η)| ≤ 1`. `rounding` is added to
    every tube.
    """

    slopes: Array
    gain: Array
    decays: Array
    pulses: Array
    peaks: Array
    total: Array
    settling: Array
    leap: Array
    block: Array
    energy: Array
    ahead: Array
    rounding: float


@_helper
def _dot(a: Array, b: Array, count: int) -> float:
    total = 0.0
    for place in range(count):
        total += a[place] * b[place]
    return total


@_helper
def _single_dot(a: Array, b: Array, count: int) -> Any:
    total = np.float32(0.0)
    for place in range(count):
        total += a[place] * b[place]
    return total


@_helper
def _apply(matrix: Array, vector: Array, product: Array) -> None:
    for row in range(len(matrix)):
        product[row] = _dot(matrix[row], vector, matrix.shape[1])


@_helper
def _unary(operation: int, c: float, r: float, power: float) -> tuple[float, float, float, float]:
    """Return f(c), s, p and e such that `|f(c + d) - f(c) - s d| ≤ p |d| + e` for `|d| ≤ r`."""
    if operation in (SIN, COS):
        sine, cosine = math.sin(c), math.cos(c)
        value, slope = (sine, cosine) if operation == SIN else (cosine, -sine)
        return value, slope, r / 2 * min(1.0, abs(value) + r), 0.0
    if operation == EXP:
        value = math.exp(c)
        return value, value, value * r / 2 * math.exp(r), 0.0
    if operation == LOG:
        return np.log(c), 1 / c, r / 2 / (c - r) ** 2 if c > r else np.inf, 0.0
    if operation == ABS:
        share = 1.0 if r <= abs(c) else abs(c) / r
        return abs(c), math.copysign(share, c), 1 - share, 0.0
    if operation == TANH:
        value, near, far = math.tanh(c), math.tanh(max(abs(c) - r, 0.0)), math.tanh(abs(c) + r)
        slope, doubt = 1 - (near**2 + far**2) / 2, (far**2 - near**2) / 2
        change = abs(value) - math.tanh(abs(c) - r)
    else:
        value, slope, low, high = c**power, power * c ** (power - 1), abs(c) - r, abs(c) + r
        low = max(low, 0.0)  # a root is defined along the true path, as the model holds there
        steepest = low ** (power - 2) if power < 2 else high ** (power - 2)
        doubt, change = abs(power * (power - 1)) * steepest * r / 2, np.inf
        if power > 0 and power != math.floor(power):
            change = max(high**power - value, value - low**power)
    # Where a function is steep and then flat, its whole change is the tighter bound.
    if change < np.inf and not doubt * r <= change:
        return value, 0.0, 0.0, change
    return value, slope, doubt, 0.0


@_helper
def _expand(tape: Tape, point: Array, radius: Array, work: Array, found: Array) -> None:
    """Fill row t of `found` with column t's slopes s, doubts p, value and rest e, side by side.

    For `|d| ≤ radius`, `|column(point + d) - value - s·d| ≤ p·|d| + e` (outer). Each operation's
    own slopes are intervals, and are multiplied together from the term's last row backwards.
    """
    count, start = len(point), 0
    for term in range(len(tape.ends)):
        end = tape.ends[term]
        for row in range(start, end):
            operation, a, b = tape.rows[row, 0], tape.rows[row, 1], tape.rows[row, 2]
            value, reach, s_a, p_a, s_b, p_b, rest = tape.numbers[row], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            if operation == VARIABLE:
                value, reach = tape.origin[a] + tape.unit[a] * point[a], tape.unit[a] * radius[a]
            elif operation != NUMBER:
                if operation == MULTIPLY:
                    value, s_a, s_b = work[a, 0] * work[b, 0], work[b, 0], work[a, 0]
                    p_a, p_b = work[b, 1] / 2, work[a, 1] / 2
                elif operation in (ADD, SUBTRACT):
                    s_a, s_b = 1.0, 1.0 if operation == ADD else -1.0
                    value = work[a, 0] + s_b * work[b, 0]
                else:
                    value, s_a, p_a, rest = _unary(operation, work[a, 0], work[a, 1], value)
                reach = (abs(s_a) + p_a) * work[a, 1] + (abs(s_b) + p_b) * work[b, 1] + rest
            work[row, 0], work[row, 1], work[row, 2], work[row, 3] = value, reach, s_a, p_a
            work[row, 4], work[row, 5], work[row, 6] = s_b, p_b, rest
            work[row, 7] = work[row, 8] = 0.0
        value = work[end - 1, 0] / tape.sizes[term] - tape.trends[term, count]
        for place in range(count):
            found[term, place], found[term, count + place] = -tape.trends[term, place], 0.0
            value -= tape.trends[term, place] * point[place]
        work[end - 1, 7], rest = 1 / tape.sizes[term], 0.0
        for row in range(end - 1, start - 1, -1):
            slope, doubt, a = work[row, 7], work[row, 8], tape.rows[row, 1]
            if tape.rows[row, 0] == VARIABLE:
                found[term, a] += slope * tape.unit[a]
                found[term, count + a] += doubt * tape.unit[a]
            elif tape.rows[row, 0] != NUMBER:
                rest += (abs(slope) + doubt) * work[row, 6]
                for side in range(2):
                    operand = tape.rows[row, 1 + side]
                    s, p = work[row, 2 + 2 * side], work[row, 3 + 2 * side]
                    work[operand, 7] += slope * s
                    work[operand, 8] += abs(slope) * p + doubt * (abs(s) + p)
        found[term, 2 * count], found[term, 2 * count + 1], start = value, rest, end


@_compiled
def expand(tape: Tape, points: Array, radii: Array) -> Array:
    """Linearise the columns, with bounds on what that misses (outer).

    For `|d| ≤ radius`, `|column(point + d) - value - s·d| ≤ p·|d| + e`.

    Args:
        tape: The columns.
        points: One scaled `[y; u]` in each row.
        radii: How far each entry of each point may move.

    Returns:
        For each point and column: the slopes s, their doubts p, the value and the rest e.
    """
    found = np.zeros((len(points), len(tape.ends), 2 * points.shape[1] + 2))
    work = np.zeros((len(tape.rows), 9))
    for row in range(len(points)):
        _expand(tape, points[row], radii[row], work, found[row])
    return found


class _Step(NamedTuple):
    """Room for one step: x, how far each entry may be from it, and what frozen slopes miss."""

    x: Array
    deviation: Array
    missed: Array
    point: Array
    radius: Array
    work: Array
    found: Array


@_helper
def _step_at(tape: Tape, model: Dynamics, start: Array) -> _Step:
    size, count = len(model.source), len(model.axes)
    x, deviation = np.zeros(size), np.zeros(size)
    for place in range(len(model.variables)):
        x[place] = start[place]
    x[size - 1] = 1.0
    work, found = np.zeros((len(tape.rows), 9)), np.zeros((len(tape.ends), 2 * count + 2))
    missed = np.zeros(model.on_terms.shape[1])
    return _Step(x, deviation, missed, np.zeros(count), np.zeros(count), work, found)


@_helper
def _take_columns(
    tape: Tape, model: Dynamics, frozen: Array, step: _Step, first: Any, last: Any
) -> None:
    """Work out the columns of some lags, their deviations, and what the frozen slopes miss."""
    count, terms, found = len(step.point), len(tape.ends), step.found
    for lag in range(first, last):
        for place in range(count):
            step.point[place] = step.x[model.points[lag, place]]
            deviation = step.deviation[model.points[lag, place]]
            step.radius[place] = deviation + model.sensor_error[place]
        _expand(tape, step.point, step.radius, step.work, found)
        for term in range(terms):
            deviation = missed = found[term, 2 * count + 1]
            for place in range(count):
                slope, doubt = found[term, place], found[term, count + place]
                deviation += (abs(slope) + doubt) * step.radius[place]
                missed += (abs(slope - frozen[term, place]) + doubt) * step.radius[place]
                missed += abs(frozen[term, place]) * model.sensor_error[place]
            column = len(model.variables) + lag * terms + term
            step.x[column], step.deviation[column] = found[term, 2 * count], deviation
            step.missed[lag * terms + term] = missed


@_helper
def _leverage(model: Dynamics, x: Array) -> float:
    squares = 0.0
    for row in range(len(model.whitening)):
        squares += _dot(model.whitening[row], x, len(x)) ** 2
    return 1.0 if squares < 1.0 else math.sqrt(squares)


@_helper
def _bound(model: Dynamics, step: _Step, leverage: float, bound: Array) -> None:
    """Bound this step's w: its error e, and then what frozen slopes miss of each newest column."""
    n = len(model.error)
    for state in range(n):
        total = model.error[state] * leverage
        if len(model.spread):
            for place in range(len(step.x)):
                total += model.spread[state, place] * (abs(step.x[place]) + step.deviation[place])
        bound[state] = total
    for term in range(len(step.found)):
        bound[n + term] = step.missed[term]


@_compiled
def predict(
    tape: Tape, model: Dynamics, frozen: Array, present: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """Return the next measurement, a bound on w, and a bound on what the frozen slopes miss.

    Args:
        tape: The columns.
        model: The nonlinear model.
        frozen: The slopes J.
        present: The scaled `[z; u]`.
        radius: The bounds hold while each variable is this near to its values in `present`.
    """
    step, n = _step_at(tape, model, present), len(model.error)
    predicted, bound = np.zeros(n), np.zeros(n + len(tape.ends))
    for place in range(len(model.variables)):
        step.deviation[place] = radius[model.variables[place]]
    _take_columns(tape, model, frozen, step, np.intp(0), len(model.points))
    _apply(model.theta, step.x, predicted)
    _bound(model, step, _leverage(model, step.x), bound)
    return predicted, bound, step.missed


@_compiled
def lasting_bound(
    tape: Tape, model: Dynamics, law: Response, present: Array, base: Array, extra: Array, w: Array
) -> bool:
    """Raise `w` in place until it bounds every step near a point. Say whether that succeeded.

    Args:
        tape: The columns.
        model: The nonlinear model.
        law: The backup law, whose `total` turns w into a tube.
        present: The scaled `[z; u]` of the point.
        base: A step is near if its variables are within `base + total·w` of the point.
        extra: What each step needs on top of its own bound.
        w: The first guess of the bound.
    """
    radius = np.zeros(len(base))
    for _ in range(_ROUNDS):
        for place in range(len(base)):
            radius[place] = base[place] + _dot(law.total[model.axes[place]], w, len(w))
            if not radius[place] < _FAR:
                return False
        needed, holds = predict(tape, model, law.slopes, present, radius)[1], True
        for place in range(len(w)):
            needed[place] += extra[place]
            if not needed[place] < np.inf:
                return False
            holds &= needed[place] <= w[place]
        if holds:
            return True
        for place in range(len(w)):
            if needed[place] > w[place]:
                w[place] = _SLACK * needed[place] + _OVERSHOOT * (needed[place] - w[place])
    return False


@_compiled
def roll_out(
    tape: Tape, model: Dynamics, law: Response, z: Array, plan: Array, most_blocks: int
) -> tuple[int, Array, Array, Array, Array]:
    """Follow a plan for ever. Return N, the boxes' middles and radii, slopes, and leverages.

    Rows 0 to N of the boxes are samples, each later one is a block of the tail, and the last holds
    all the rest. Their columns are the limited quantities. If the plan runs away, N is 0. If no
    box holds its tail, the later radii are infinite.

    Args:
        tape: The columns.
        model: The nonlinear model.
        law: The backup law.
        z: The scaled history of measurements and commands.
        plan: The command now, the constant and the decaying inputs.
        most_blocks: The most blocks of the tail that get a box of their own.
    """
    n, m, count = len(model.error), len(law.gain), len(model.axes)
    size, terms, quantities = len(z), len(tape.ends), len(model.limits)
    eta, offset = np.zeros(len(law.leap)), np.zeros(len(law.leap))
    for place in range(len(eta)):
        eta[place] = z[place] if place < size else plan[place - size + m * (place >= size + m)]
    step, change, before = _step_at(tape, model, eta), np.zeros(len(eta)), np.zeros(len(eta))
    x, deviation, moved = step.x, step.deviation, np.zeros((2, len(step.x)))
    width = n + terms
    most_steps = law.pulses.shape[1] // width - 1
    middles = np.empty((most_steps + most_blocks + 2, quantities))
    radii = np.empty((most_steps + most_blocks + 2, quantities))
    slopes, leverages = np.empty((most_steps + 1, terms, count)), np.ones(most_steps + 1)
    bounds = np.empty((most_steps + 1) * width)  # the newest first, so a tube is a dot product
    short = np.empty(len(bounds), np.float32)
    sample, window = np.zeros(count), model.window
    _take_columns(tape, model, law.slopes, step, np.intp(1), len(model.points))
    k, calm, older = 0, 0, len(step.missed) - terms
    while True:
        first = (most_steps - k) * width
        for place in range(count):
            sample[place] = x[place if place < n else size + place - n]
        _apply(model.limits, sample, middles[k])
        for row in range(quantities):
            radii[k, row] = _SINGLE * _single_dot(
                law.pulses[row], short[first + width :], k * width
            )
            radii[k, row] += law.rounding
        for place in range(count):
            radius = radii[k, model.axes[place]]
            if not (abs(sample[place]) < _FAR and radius < _FAR):
                return 0, middles[:1], radii[:1], slopes[:1], leverages[:1]
            deviation[place if place < n else size + place - n] = radius
        _take_columns(tape, model, law.slopes, step, np.intp(0), np.intp(1))
        for term in range(terms):
            for place in range(count):
                slopes[k, term, place] = step.found[term, place]
        is_due = k < _LEVERAGE_STEPS or k % _LEVERAGE_STRIDE == 0
        leverages[k] = _leverage(model, x) if is_due else leverages[k - 1]
        _bound(model, step, leverages[k], bounds[first:])
        for state in range(n * (k == 0)):  # what is missed of an older column has no pulse
            bounds[first + state] += _dot(model.on_terms[state, terms:], step.missed[terms:], older)
        for place in range(first, first + width):
            short[place] = bounds[place] + _TINY

        for place in range(len(x)):
            moved[0, place], moved[1, place] = x[place], deviation[place]
        for place in range(len(x)):
            x[place], deviation[place] = (
                moved[0, model.source[place]],
                moved[1, model.source[place]],
            )
        _apply(model.theta, moved[0], x)
        for place in range(len(eta)):
            before[place] = eta[place]
        for place in range(m):
            x[size + place] = _dot(law.gain[place], x, size) + plan[m + place]
            for decay in range(len(law.decays)):
                x[size + place] += eta[size + (1 + decay) * m + place]
                eta[size + (1 + decay) * m + place] *= law.decays[decay]
        for place in range(len(eta)):
            eta[place] = x[place] if place < size + m else eta[place]
            change[place] = eta[place] - before[place]
        unsettled = 0.0
        for row in range(len(law.ahead)):
            unsettled += abs(_dot(law.ahead[row], change, len(change)))
        calm = calm + 1 if unsettled <= 1 else 0
        if calm > window + _CALM or k == most_steps:
            break
        k += 1
    leverages[k] = _leverage(model, moved[0])

    # From sample k on, the frozen model's η is its steady value less Φ^j·offset.
    _apply(law.settling, change, offset)
    steady, path, last = np.zeros(quantities), np.zeros(len(law.block)), k + 1
    left = np.inf
    for row in range(quantities):
        steady[row] = middles[k, row] + _dot(law.block[row], offset, len(offset))
    while True:
        if (last - k) % 4 == 1 or last > k + most_blocks:
            _apply(law.energy, offset, change)
            left = math.sqrt(abs(_dot(offset, change, len(offset))))
            if not left > _SETTLED or last > k + most_blocks:
                break
        _apply(law.block, offset, path)
        for row in range(quantities):
            low = high = path[row]
            for later in range(1, BLOCK):
                low = min(low, path[later * quantities + row])
                high = max(high, path[later * quantities + row])
            middles[last, row], radii[last, row] = steady[row] - (low + high) / 2, (high - low) / 2
        _apply(law.leap, offset, change)
        offset, change, last = change, offset, last + 1
    for row in range(quantities):
        middles[last, row], radii[last, row] = steady[row], left

    w, extra, excess = np.zeros(width), np.zeros(width), np.zeros(law.peaks.shape[1:])
    for place in range(width):
        w[place] = bounds[first + place]
        for age in range(k + 1):
            excess[age // BLOCK, place] += max(bounds[first + age * width + place] - w[place], 0.0)
    # The frozen model joins the older column to the newest by its slopes, which errs by this.
    for term in range(older):
        column = size + m + term
        kink = moved[0, column] - moved[0, column + terms]
        for place in range(count):
            move = moved[0, model.points[0, place]] - moved[0, model.points[1, place]]
            kink -= law.slopes[term, place] * move
        for state in range(n):
            extra[state] += model.on_terms[state, terms + term] * abs(kink) * model.lasting[state]
    for row in range(quantities):
        lingering = law.rounding
        for block in range(len(excess)):
            lingering += _dot(law.peaks[row, block], excess[block], width)
        for later in range(k + 1, last + 1):
            radii[later, row] += lingering
    for place in range(count):
        row, sample[place] = model.axes[place], 0.0
        for centre in range(k - window, k + 1):
            for later in range(k - window, last + 1):
                reach = abs(middles[later, row] - middles[centre, row]) + radii[later, row] * (
                    later > k
                )
                if later <= k:
                    reach += max(radii[later, row] - _dot(law.total[row], w, width), 0.0)
                sample[place] = max(sample[place], reach)
    is_held = left < _FAR and lasting_bound(tape, model, law, before, sample, extra, w)
    for row in range(quantities):
        tube = _dot(law.total[row], w, width) if is_held else np.inf
        for later in range(k + 1, last + 1):
            radii[later, row] += tube
    return k, middles[: last + 1], radii[: last + 1], slopes[: k + 1], leverages[: k + 1]


@_compiled
def sum_pulses(
    first: Array,
    block: Array,
    leap: Array,
    entry: Array,
    passing: Array,
    burst: int,
    kept: int,
    blocks: int,
) -> tuple[Array, Array, Array, Array]:
    """Return `pulses`, `peaks` and `total` over some blocks, and the η at which the last began.

    The responses are `first`, and then `C Φᵏ entry`. Seen as a stack of layers, each layer meets a
    sum of errors in a row. So the share of a bound that is `passing` counts for no more than the
    first `burst` samples of a layer (outer): see `bias`.

    Args:
        first: The quantities' responses to each entry of w, one sample later.
        block: `C Φᵏ` for k < BLOCK, stacked.
        leap: `Φ^BLOCK`.
        entry: η's response to each entry of w, two samples later.
        passing: The share of each entry's bound that cannot last.
        burst: The samples for which that share can act in a row.
        kept: How many blocks of pulses are returned.
        blocks: How many blocks are summed.
    """
    quantities, width = first.shape
    size, carried = quantities * width, (1 + burst) * quantities
    pulses, peaks = (
        np.zeros((quantities, kept * BLOCK * width), np.float32),
        np.zeros((quantities, kept, width)),
    )
    total, run = np.zeros((quantities, width)), np.zeros((carried + BLOCK * quantities, width))
    flat, sizes, largest = run.reshape(-1), np.zeros(BLOCK * size), np.zeros(size)
    lowest, shares, began = np.zeros(BLOCK * size), np.zeros(size), entry
    for place in range(size):
        flat[(BLOCK + burst) * size + place] = first[place // width, place % width]
        shares[place] = passing[place % width]
    for index in range(blocks):
        for place in range((1 + burst) * size):
            flat[place] = flat[BLOCK * size + place]
        np.dot(block, entry, run[carried:])
        began, entry = entry, np.dot(leap, entry)
        now = flat[burst * size :]
        for place in range(BLOCK * size):
            lowest[place] = sizes[place] = abs(now[place])
        for back in range(burst):
            earlier = flat[back * size :]
            for place in range(BLOCK * size):
                lowest[place] = min(lowest[place], abs(earlier[place])) * (
                    earlier[place] * now[place] > 0
                )
        for step in range(BLOCK):
            own, low, sums = sizes[step * size :], lowest[step * size :], total.reshape(-1)
            for place in range(size):
                largest[place] = max(largest[place] * (step > 0), own[place])
                own[place] -= shares[place] * low[place]
                sums[place] += own[place]
            for row in range(quantities * (index < kept)):
                for place in range(width):
                    pulses[row, (index * BLOCK + step) * width + place] = (
                        own[row * width + place] + _TINY
                    )
        for row in range(quantities):
            for place in range(width):
                at = min(index, kept - 1)
                peaks[row, at, place] = max(peaks[row, at, place], largest[row * width + place])
    for row in range(quantities):
        for index in range(kept - 2, -1, -1):
            for place in range(width):
                peaks[row, index, place] = max(
                    peaks[row, index, place], peaks[row, index + 1, place]
                )
    return pulses, peaks, total, began


@_compiled
def sensitivities(model: Dynamics, law: Response, slopes: Array) -> tuple[Array, Array]:
    """Return the slopes in the plan of `[y; u]` along a rollout, and of η at its end.

    They serve the QP, which only proposes, so no proof rests on them.

    Args:
        model: The nonlinear model.
        law: The backup law.
        slopes: The columns' slopes at each step, from `roll_out`.
    """
    n, m, size, count = len(model.error), len(law.gain), law.gain.shape[1], len(model.axes)
    width, terms, last = m * (2 + len(law.decays)), slopes.shape[1], len(slopes) - 1
    x, moved = np.zeros((len(model.source), width)), np.zeros((len(model.source), width))
    point, result = np.zeros((count, width)), np.zeros((last + 1, count, width))
    eta = np.zeros((len(law.leap), width))
    for place in range(m):
        x[size + place, place] = 1.0
        for decay in range(len(law.decays)):
            eta[size + (1 + decay) * m + place, (2 + decay) * m + place] = 1.0
    for k in range(last + 1):
        for place in range(count):
            for entry in range(width):
                result[k, place, entry] = x[place if place < n else size + place - n, entry]
                point[place, entry] = x[model.points[0, place], entry]
        if k == last:
            break
        np.dot(slopes[k], point, x[size + m : size + m + terms])
        for place in range(len(x)):
            source = model.source[place]
            for entry in range(width):
                moved[place, entry] = x[source, entry]
        np.dot(model.theta, x, moved[:n])
        np.dot(law.gain, moved[:size], moved[size : size + m])
        x, moved = moved, x
        for place in range(m):
            x[size + place, m + place] += 1.0
            for decay in range(len(law.decays)):
                row, entry = size + (1 + decay) * m + place, (2 + decay) * m + place
                x[size + place, entry] += eta[row, entry]
                eta[row, entry] *= law.decays[decay]
    for place in range(size + m):
        for entry in range(width):
            eta[place, entry] = x[place, entry]
    return result, eta
