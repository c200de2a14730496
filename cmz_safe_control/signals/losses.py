"""A count of the steps that a log could have given, and of what cost the others."""

from collections import Counter
from dataclasses import dataclass, field

from .playback import Playback


@dataclass
class LogFacts:
    """What reading one log found, for programs; the notes say the same to people.

    `spacing` is the usual time between records of the states. `stamp_lead` is how far a bag's
    stamps are ahead of its receipt times. `lost` counts steps by the signal that lacked them, and
    `lost_to_silence` those that `commands_hold` would bring back. `skipped` is by `log.skip`.
    With `log.live_sampling`, `playbacks` has each run's samples, and `delivery` is
    the seconds within which nearly every state reached the recorder.
    """

    log: str
    spacing: float
    untimed: bool
    stamp_lead: float | None
    delivery: float = 0.0
    seconds: float = 0.0
    possible_steps: int = 0
    skipped: int = 0
    lost: Counter[str] = field(default_factory=Counter)
    lost_to_silence: int = 0
    first_loss: str = ""
    playbacks: list[Playback] = field(default_factory=list)

    def notes(self) -> list[str]:
        notes = []
        if self.skipped:
            notes.append(f"log.skip left out {self._share(self.skipped)}")
        if self.lost:
            causes = ", ".join(f"{count:,} in {name}" for name, count in self.lost.most_common(4))
            notes.append(
                f"{self._share(self.lost.total())} were left out for a gap, a missing value or "
                f"uneven timing ({causes}), the first near {self.first_loss}"
            )
        if self.lost_to_silence:
            notes[-1] += (
                f". Silence between commands cost {self.lost_to_silence:,} of them: if the driver "
                "keeps the last command, add `log: {commands_hold: true}`, or its timeout in "
                "seconds"
            )
        return notes

    def _share(self, count: int) -> str:
        share = count / self.possible_steps
        percent = f"{100 * share:.0f} %" if share >= 0.01 else "under 1 %"
        return f"{count:,} of {self.possible_steps:,} steps ({percent})"
