import io
import sys
import threading

import pytest

from bmapq import progress


class Screen(io.StringIO):
    """Standard error, which tells when an estimate has been written to it."""

    def __init__(self, terminal):
        super().__init__()
        self.isatty, self.estimated = lambda: terminal, threading.Event()

    def write(self, text):
        if "left" in text:
            self.estimated.set()
        return super().write(text)


@pytest.mark.parametrize("terminal", [True, False])
def test_the_task_that_can_be_estimated_is_shown(monkeypatch, terminal):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen := Screen(terminal))
    with progress.showing(), progress.task("solving"), progress.task("stepping", 8) as steps:
        steps.update(2)
        assert screen.estimated.wait(30)
    assert "stepping: 25%" in screen.getvalue()
    assert screen.getvalue().endswith(" \r" if terminal else "left\n")


def test_nothing_is_shown_unless_asked_for(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0)
    threads = threading.active_count()
    with progress.showing(False), progress.task("solving", 2) as work:
        work.update()
        assert threading.active_count() <= threads
    assert capsys.readouterr().err == ""
