"""A log as the mathematics sees it: single steps of the plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array, Indices, checked_array
from ..errors import InputError


def repeated(text: str, count: int) -> NDArray[np.object_]:
    """Return one text so many times. `np.full` would make a new string for each."""
    texts = np.empty(count, dtype=object)
    texts.fill(text)
    return texts


@dataclass(frozen=True, eq=False)
class Transitions:
    """Logged steps `(x, u, x+)` in the problem's units, one in each row.

    Make them with `load_log`, `from_run` or `from_steps`. They can be sliced like a list.

    Attributes:
        states: x, which is the paper's X⁰ transposed.
        inputs: The u that acted during each step (U⁰), so any input delay is already undone.
        next_states: x+ (X¹).
        sources: Where each step ends, such as "log.csv row", for messages.
        rows: The number that goes with each source.
        notes: What a reader did that the user should know, such as resampling.
        ticks: A count of samples, so that a gap shows even where the machine stood still. By
            default `rows` serves.
        errors: Bounds on how far reading may have moved each entry of `[x, u, x+]`.
        logs: The name of each step's log, or an empty string.
        times: The seconds from that log's start to the step's end, as `log.skip` counts them, or
            NaN.
        frames: The frame ids of the messages behind the first state, if they came from bags.
        left_out: The steps that `usable_steps` removed.
        jitter: For a contractive set, the part of `errors` that a running loop has too: uneven
            samples and late commands.
        last_sent: The command in force at each step's end, where `inputs` are means over the step.
    """

    states: Array
    inputs: Array
    next_states: Array
    sources: NDArray[np.object_]
    rows: Indices
    notes: tuple[str, ...] = ()
    ticks: Indices | None = None
    errors: Array | None = None
    logs: NDArray[np.object_] | None = None
    times: Array | None = None
    frames: tuple[str, ...] = ()
    left_out: "Transitions | None" = None
    jitter: Array | None = None
    last_sent: Array | None = None

    @classmethod
    def from_steps(
        cls,
        states: ArrayLike,
        inputs: ArrayLike,
        next_states: ArrayLike,
        source: str = "sample",
        rows: ArrayLike | None = None,
    ) -> "Transitions":
        """Return separate steps, which need not follow one another.

        Args:
            states: x, one step in each row.
            inputs: The u that acted in each step.
            next_states: x one sample later.
            source: What messages call a step.
            rows: The number by which messages name each step.

        Raises:
            InputError: The arrays are not finite, or their sizes differ.
        """
        before = checked_array(states, "states", (None, None))
        count = len(before)
        return cls(
            before,
            checked_array(inputs, "inputs", (count, None)),
            checked_array(next_states, "next states", before.shape),
            repeated(source, count),
            np.arange(1, count + 1) if rows is None else np.asarray(rows, dtype=np.intp),
        )

    @classmethod
    def empty(cls, states: int, inputs: int) -> "Transitions":
        """Return no steps of a machine with so many states and inputs."""
        return cls.from_steps(np.zeros((0, states)), np.zeros((0, inputs)), np.zeros((0, states)))

    @classmethod
    def from_run(
        cls,
        states: ArrayLike,
        commands: ArrayLike,
        input_delay: int = 0,
        source: str = "sample",
        rows: ArrayLike | None = None,
    ) -> "Transitions":
        """Return the steps of one unbroken run.

        Args:
            states: One sample in each row.
            commands: What was sent in each sample. The last is never used, and may be left out.
            input_delay: The whole samples from sending a command until it acts.
            source: What messages call a sample.
            rows: The number by which messages name each sample.

        Raises:
            InputError: The arrays are not finite, or their sizes do not fit.
        """
        visited = checked_array(states, "states", (None, None))
        sent = checked_array(commands, "commands", (None, None))
        if len(sent) not in (len(visited), len(visited) - 1):
            raise InputError(f"{len(visited)} states need as many commands, not {len(sent)}")
        count = max(len(visited) - 1 - input_delay, 0)
        numbers = np.arange(len(visited)) if rows is None else np.asarray(rows)
        steps = cls.from_steps(
            visited[input_delay : input_delay + count],
            sent[:count],
            visited[input_delay + 1 :],
            source,
            numbers[input_delay + 1 :],
        )
        return replace(steps, ticks=np.arange(count))

    @classmethod
    def concatenate(cls, parts: Sequence["Transitions"]) -> "Transitions":
        """Return the steps of one or more parts, in order."""

        def joined(columns: list[Any], blank: Any, kind: type) -> Any:
            if all(column is None for column in columns):
                return None
            return np.concatenate(
                [
                    np.full(len(part), blank, kind) if column is None else column
                    for part, column in zip(parts, columns, strict=True)
                ]
            )

        left_out = [part.left_out for part in parts if part.left_out is not None]
        return cls(
            np.concatenate([part.states for part in parts]),
            np.concatenate([part.inputs for part in parts]),
            np.concatenate([part.next_states for part in parts]),
            np.concatenate([part.sources for part in parts]),
            np.concatenate([part.rows for part in parts]),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            np.concatenate([part._ticks for part in parts]),
            np.concatenate([part.error_bounds() for part in parts])
            if any(part.errors is not None for part in parts)
            else None,
            joined([part.logs for part in parts], "", object),
            joined([part.times for part in parts], np.nan, float),
            tuple(dict.fromkeys(frame for part in parts for frame in part.frames)),
            cls.concatenate(list(dict.fromkeys(left_out))) if left_out else None,
            np.concatenate([part._jitter for part in parts])
            if any(part.jitter is not None for part in parts)
            else None,
            np.concatenate([p.inputs if p.last_sent is None else p.last_sent for p in parts])
            if any(part.last_sent is not None for part in parts)
            else None,
        )

    def __len__(self) -> int:
        return len(self.states)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Transitions":
        return Transitions(
            self.states[which],
            self.inputs[which],
            self.next_states[which],
            self.sources[which],
            self.rows[which],
            self.notes,
            self._ticks[which],
            None if self.errors is None else self.errors[which],
            None if self.logs is None else self.logs[which],
            None if self.times is None else self.times[which],
            self.frames,
            self.left_out,
            None if self.jitter is None else self.jitter[which],
            None if self.last_sent is None else self.last_sent[which],
        )

    @property
    def _ticks(self) -> Indices:
        return self.rows if self.ticks is None else self.ticks

    @property
    def _jitter(self) -> Array:
        return np.zeros_like(self.error_bounds()) if self.jitter is None else self.jitter

    def error_bounds(self) -> Array:
        """Return `errors`, or zeros where the steps are exact."""
        width = 2 * self.states.shape[1] + self.inputs.shape[1]
        return np.zeros((len(self), width)) if self.errors is None else self.errors

    def follows(self) -> NDArray[np.bool_]:
        """Say for each step whether it starts where, and when, the one before it ended."""
        linked, ticks = np.zeros(len(self), dtype=bool), self._ticks
        linked[1:] = (self.states[1:] == self.next_states[:-1]).all(axis=1)
        linked[1:] &= (ticks[1:] == ticks[:-1] + 1) & (self.sources[1:] == self.sources[:-1])
        return linked

    def origin(self, index: int) -> str:
        """Return where the step at `index` came from, such as "log.csv row 12"."""
        return f"{self.sources[index]} {self.rows[index]}"
