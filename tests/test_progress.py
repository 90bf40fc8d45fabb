"""The progress bar, on a clock that the tests move."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from trimlik._core.progress import progress


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr("tqdm.std.time", lambda: clock.now)
    monkeypatch.delenv("TRIMLIK_PROGRESS", raising=False)
    monkeypatch.setenv("COLUMNS", "80")
    return clock


def work(clock, seconds, label="Fitting", steps=10, **options):
    with progress(steps, label, **options) as bar:
        for _ in range(steps):
            clock.now += seconds / steps
            bar.advance()


def left_on_screen(output):
    line = ""
    for part in output.split("\r"):
        line = part + line[len(part) :]
    return line.strip()


def test_quick_work_prints_nothing(clock, capsys):
    work(clock, 2.9)
    assert capsys.readouterr() == ("", "")


def test_slow_work_draws_one_line_and_clears_it(clock, capsys):
    work(clock, 10)
    out, err = capsys.readouterr()
    assert err.startswith("\rFitting:  30%") and "3/10 [00:03<00:07" in err
    assert "100%" in err
    assert "\n" not in err
    assert out == left_on_screen(err) == ""


def test_redraws_are_rationed(clock, capsys):
    work(clock, 5, steps=10_000)
    assert 5 < capsys.readouterr().err.count("Fitting") < 22


def test_slow_steps_show_after_quick_ones(clock, capsys):
    with progress(1002, "Fitting") as bar:
        for steps in 1000, 1, 1:
            clock.now += 4
            bar.advance(steps)
    assert "1001/1002" in capsys.readouterr().err


def test_it_can_be_turned_off(clock, capsys, monkeypatch):
    work(clock, 10, enabled=False)
    with progress(1, "Outer", enabled=False):
        work(clock, 10)
    monkeypatch.setenv("TRIMLIK_PROGRESS", "0")
    work(clock, 10)
    assert capsys.readouterr().err == ""


def test_only_the_outermost_bar_shows(clock, capsys):
    with progress(2, "Outer") as bar, ThreadPoolExecutor(1) as pool:
        work(clock, 10, "Inner")
        pool.submit(work, clock, 10, "Inner").result()
        bar.advance()
    err = capsys.readouterr().err
    assert "Outer" in err
    assert "Inner" not in err


def test_an_interruption_clears_the_bar_and_frees_the_screen(clock, capsys):
    with pytest.raises(KeyboardInterrupt), progress(0, "Stopped") as bar:
        clock.now += 5
        bar.advance(3)
        raise KeyboardInterrupt
    assert left_on_screen(capsys.readouterr().err) == ""
    work(clock, 10)
    assert "Fitting" in capsys.readouterr().err


def test_a_narrow_terminal_does_not_wrap(clock, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    work(clock, 10)
    assert max(map(len, capsys.readouterr().err.split("\r"))) == 29


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


class BrokenPipe(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


@pytest.mark.parametrize("stream", [closed(), BrokenPipe(), None], ids=["closed", "pipe", "none"])
def test_a_closed_stderr_does_not_stop_the_work(clock, monkeypatch, stream):
    monkeypatch.setattr("sys.stderr", stream)
    work(clock, 10)
    assert clock.now == 10


def test_a_bar_leaves_no_thread_and_no_start_method_behind():
    code = """
import multiprocessing, threading
from trimlik._core.progress import progress
with progress(1, "Fitting") as bar:
    bar.advance()
print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "1 None\n", run.stderr
