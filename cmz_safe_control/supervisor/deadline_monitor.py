"""How the loop has kept time lately."""

from .settings import SupervisorSettings


class DeadlineMonitor:
    """Counts the samples since the timing last failed, and notices when failures last.

    `timely_samples` is the length of the latest run of states that came one sample apart and were
    each answered in time.
    """

    def __init__(self, settings: SupervisorSettings, input_delay: int) -> None:
        self.timely_samples = 0
        self.lasting = ""  # the latest lateness, while lateness lasts
        self._delay = input_delay
        self._upset = False
        self._patience = max(round(settings.late_timeout / settings.sample_time), 2)
        self._arrears = 0

    @property
    def knows_input(self) -> bool:
        """Whether the command that acted up to this sample is known to have been on time."""
        return self.timely_samples > self._delay

    def exempts(self, memory: int = 0) -> bool:
        """Say whether an upset bears on this step, or on one of the `memory` before it."""
        return self._upset and self.timely_samples <= self._delay + memory

    def restart(self) -> None:
        """Begin a run that has nothing to do with the last."""
        self.timely_samples, self._upset = 0, False

    def upset(self) -> None:
        """End the run: the machine did not get what the model assumes, though it goes on."""
        self.timely_samples, self._upset = 0, True

    def record(self, lateness: str) -> None:
        """Take one sample, and why it was late if it was.

        Each timely sample pays off one late one. Lateness lasts from when the arrears reach
        `late_timeout` until all are paid, so that a robot does not stop and start by turns.
        """
        self._arrears = min(max(self._arrears + (1 if lateness else -1), 0), self._patience)
        if not self._arrears:
            self.lasting = ""
        elif lateness and (self.lasting or self._arrears == self._patience):
            self.lasting = lateness
