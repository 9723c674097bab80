"""The rack's time, and the sequences that instruments run in it by themselves.

Between messages, time is the wall's. Within one it is only what the instrument says it spends, so a
pulse has its exact width however slow the emulator is. With delays that time is also really waited.
"""

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager

# Each value yielded is a time to let pass. Infinity waits for `Timeline.wake`.
Steps = Generator[float, None, None]
_LISTEN_SECONDS = 0.01


class Sequence:
    def __init__(self, steps: Steps, in_real_time: bool) -> None:
        self.steps = steps
        self.in_real_time = in_real_time  # even with no delays, as another instrument is to act meanwhile
        self.left = 0.0
        self.running = True

    @property
    def advancing(self) -> bool:
        return self.running and self.left < math.inf


class Timeline:
    """`lock` guards the whole rack. Every method needs it held, and waiting lets go of it."""

    def __init__(self, delays: bool, on_elapsed: Callable[[float], None]) -> None:
        self.lock = threading.Condition()
        self.now = 0.0
        self._delays = delays
        self._on_elapsed = on_elapsed
        self._mark = time.perf_counter()
        self._allowance: float | None = None  # the wall time that may count while the source is busy
        self._due = self._mark  # on the wall's clock: when the source will have spent all that it has said so far
        self._listened = self._mark  # for a client that breaks in
        self._sequences: list[Sequence] = []
        self._stepping = False
        self._when_idle: list[Callable[[], None]] = []

    @property
    def idle(self) -> bool:
        """No instrument is timing anything."""
        return self._allowance is None and not any(each.advancing for each in self._sequences)

    def catch_up(self) -> None:
        mark, self._mark = self._mark, time.perf_counter()
        seconds = self._mark - mark
        if self._allowance is not None:
            seconds = min(seconds, self._allowance)
            self._allowance -= seconds
        self._elapse(seconds)

    def begin_message(self, to_source: bool) -> None:
        self.catch_up()
        if to_source:
            self._allowance = 0.0
            self._due = self._listened = self._mark

    def end_message(self, to_source: bool) -> None:
        if not self._delays and self._sequences:
            self.finish_all(in_real_time=False)
        if to_source:
            self._allowance, self._mark = None, time.perf_counter()

    def spend(self, seconds: float, by_source: bool, broken_in: Callable[[], bool]) -> bool:
        """False if a client broke in on the source before the time was up."""
        if not self._delays:
            self._elapse(seconds)
        elif by_source:
            self._allowance, self._mark = seconds, time.perf_counter()
            if not self._wait_until_due(seconds, broken_in):
                self.catch_up()
                self._allowance = 0.0
                return False
            rest, self._allowance = self._allowance, 0.0
            self._elapse(rest)
        else:
            self.wait(seconds)
            self.catch_up()
        return True

    def skip(self, seconds: float) -> None:
        """Let time pass at once for the chip alone.

        A driver zeroes a meter again by the wall's clock. If the instruments had this time too, their zeros would drift
        as they never do in a real wait.
        """
        self.catch_up()
        self._on_elapsed(seconds)

    def start(self, steps: Steps, in_real_time: bool = False) -> Sequence:
        sequence = Sequence(steps, in_real_time)
        self._sequences.append(sequence)
        self._elapse(0.0)
        return sequence

    def wake(self, sequence: Sequence) -> None:
        if sequence.running and not sequence.advancing:
            sequence.left = 0.0
            if not self._stepping:  # or it was woken by another, and has its turn next
                self._elapse(0.0)

    def cancel(self, sequence: Sequence) -> None:
        if sequence.running:
            self._remove(sequence)
            sequence.steps.close()

    def finish_all(self, in_real_time: bool = True) -> None:
        """Run every sequence as far as it can go, without waiting."""
        while lefts := [
            each.left for each in self._sequences if each.advancing and (in_real_time or not each.in_real_time)
        ]:
            self._elapse(min(lefts))

    def when_idle(self, action: Callable[[], None]) -> None:
        self._when_idle.append(action)
        self._elapse(0.0)

    @contextmanager
    def without_delays(self) -> Iterator[None]:
        delays, self._delays = self._delays, False
        try:
            yield
        finally:
            self._delays, self._mark = delays, time.perf_counter()

    def hurry(self) -> None:
        """End all waiting, now and from now on, so that the rack can stop."""
        self._delays = False
        self.lock.notify_all()

    def wait(self, seconds: float) -> None:
        """Really wait, if there are delays, while the other instruments carry on."""
        self.lock.wait_for(lambda: not self._delays, seconds)

    def _wait_until_due(self, seconds: float, broken_in: Callable[[], bool]) -> bool:
        """The emulator's own work counts towards the time, or a burst of short steps would fall behind."""
        self._due += seconds
        while self._delays:
            now = time.perf_counter()
            if now > self._listened + _LISTEN_SECONDS:
                self._listened = now
                if broken_in():
                    return False
            if now >= self._due:
                break
            self.wait(min(self._due - now, _LISTEN_SECONDS))
        return True

    def _elapse(self, seconds: float) -> None:
        while self._sequences:
            first = min(self._sequences, key=lambda each: each.left)
            if first.left > seconds:
                break
            seconds -= first.left
            self._pass(first.left)
            self._stepping = True
            try:
                step = next(first.steps, None)
            finally:
                self._stepping = False
            if step is None:
                self._remove(first)
            else:
                first.left = step
        self._pass(seconds)
        while self._when_idle and self.idle:
            self._when_idle.pop()()

    def _pass(self, seconds: float) -> None:
        self.now += seconds
        for each in self._sequences:
            each.left -= seconds
        self._on_elapsed(seconds)

    def _remove(self, sequence: Sequence) -> None:
        sequence.running = False
        self._sequences.remove(sequence)
