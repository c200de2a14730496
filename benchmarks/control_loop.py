"""From a state to its command across processes, with the filter on and the learner adapting."""

import time

import numpy as np

from .loop_rig import PATIENCE, Rig, TooFastError, running_cart, running_stored
from .recorded_examples import EXAMPLE_OF_KIND
from .report import DisagreementError, Row, duration

_RATE = 100
_TARGET = 1.5
_TARGET_STORED = 1.3
_OFFER_EVERY = 25  # samples: the learner's own top rate, four certificates a second
_RATES = (100, 150, 200, 300, 500, 700, 1000, 1500, 2000)
_HELD = 0.99


def measure(quick: bool) -> list[Row]:
    """Return the round trips beside a bare echo's, and the highest rate held."""
    seconds = 2 if quick else 20
    with running_cart(_RATE) as rig:
        steady, steady_note = _round_trips(rig, seconds * _RATE, offering=False)
        adopting, adopting_note = _round_trips(rig, seconds * _RATE, offering=True)
    return [
        _row(f"State to command at 100 Hz, median ({steady_note})", steady, 50, _TARGET),
        _row("The same, p99", steady, 99),
        _row(f"While adopting, median ({adopting_note})", adopting, 50),
        _row("While adopting, p99", adopting, 99),
        _highest_rate(_RATES[:1] if quick else _RATES, seconds / 4),
        *(row for kind in EXAMPLE_OF_KIND for row in _stored_rows(kind, seconds)),
    ]


def _stored_rows(kind: str, seconds: float) -> list[Row]:
    with running_stored(EXAMPLE_OF_KIND[kind]) as rig:
        rate = 1e9 / rig.period
        trips, note = _round_trips(rig, round(seconds * rate), offering=False)
    work = f"With a {kind}, the {EXAMPLE_OF_KIND[kind]} at {rate:g} Hz, median ({note})"
    return [_row(work, trips, 50, _TARGET_STORED), _row("The same, p99", trips, 99)]


def _round_trips(rig: Rig, samples: int, offering: bool) -> tuple[np.ndarray, str]:
    """Run this many samples, and more until the status shows the work that the row names."""
    before = rig.status
    trips: list[tuple[float, float]] = []

    def sample() -> None:
        trips.append(rig.sample(with_echo=True)[:2])
        if offering and len(trips) % _OFFER_EVERY == 1:
            rig.offer_again()

    def missing_work() -> str:
        if rig.status.interventions == before.interventions:
            return "no command was filtered"
        if offering and rig.status.certificates_adopted == before.certificates_adopted:
            return "no certificate was adopted"
        return ""

    for _ in range(samples):
        sample()
    deadline = time.monotonic() + PATIENCE
    while missing := missing_work():
        if time.monotonic() > deadline:
            raise DisagreementError(f"{missing} in {len(trips)} samples")
        sample()
    after = rig.status
    answered = after.states_accepted - before.states_accepted
    filtered = (after.interventions - before.interventions) / answered
    adopted = after.certificates_adopted - before.certificates_adopted
    note = f"{filtered:.1%} filtered"
    if rig.certificate.json:
        note += f", {adopted} certificates adopted"
    return np.array(trips), note


def _row(work: str, trips: np.ndarray, percentile: float, target: float | None = None) -> Row:
    ours, echo = np.percentile(trips, percentile, axis=0)
    cells = (work, duration(ours), duration(echo), f"{ours / echo:.2f} of the echo")
    return (
        Row(*cells, f"at most {target:g}", bool(ours <= target * echo)) if target else Row(*cells)
    )


def _highest_rate(rates: tuple[int, ...], seconds: float) -> Row:
    held = f"under {rates[0]} Hz"
    for rate in rates:
        try:
            with running_cart(rate) as rig:
                in_time = [rig.sample(with_echo=False)[2] for _ in range(round(seconds * rate))]
        except TooFastError:
            break
        if np.mean(in_time) < _HELD:
            break
        held = f"{rate} Hz" + " or more" * (rate == rates[-1])
    return Row(f"Highest rate with {_HELD:.0%} of commands before the next sample", held)
