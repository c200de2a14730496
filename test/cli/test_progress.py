import io
import sys
import threading

from cmz_safe_control import progress
from cmz_safe_control.cli import progress as display_module
from cmz_safe_control.cli.progress import Display, showing_progress


class Stream(io.StringIO):
    def __init__(self, terminal=False):
        super().__init__()
        self.terminal, self.written = terminal, threading.Event()

    def isatty(self):
        return self.terminal

    def flush(self):
        self.written.set()


def test_plain_lines_start_within_two_seconds_and_go_on_while_a_solver_is_silent():
    display = Display(stream := Stream(), "reading")
    for tick in range(1, 61):
        if tick == 12:
            display.hear("solving\x1b[2J", 1, 4)
        display.draw(tick / 5)
    lines = ["[1 s] reading", "[2 s] solving [2J (1 of 4)", "[7 s] solving [2J (1 of 4)"]
    assert stream.getvalue().splitlines() == lines


def test_a_terminal_gets_one_bar_that_is_erased_before_other_text(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(display_module, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stderr", terminal := Stream(terminal=True))
    monkeypatch.setattr(sys, "stdout", terminal)
    with showing_progress("reading"):
        progress.report("solving", 1, 2)
        assert terminal.written.wait(30)
        print("Certified.")
    *bars, text = terminal.getvalue().split("Certified.")[0].split("\r\x1b[K")
    assert bars[-1].startswith("[##########..........]") and bars[-1].endswith("solving (1 of 2)")
    assert text == "" and sys.stdout is terminal


def test_quick_work_shows_nothing(capsys):
    with showing_progress("reading"):
        progress.report("solving")
    assert capsys.readouterr() == ("", "")
