"""Where a run's time goes."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import TypeVar

T = TypeVar("T")


class Stopwatch:
    """Seconds by phase. A phase inside another counts for the inner one alone."""

    def __init__(self) -> None:
        self._started = self._lap = perf_counter()
        self._phases = ["other"]
        self._seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        self._book()
        self._phases.append(phase)
        try:
            yield
        finally:
            self._book()
            self._phases.pop()

    def making(self, phase: str, items: Iterator[T]) -> Iterator[T]:
        """Yield some items, and book the time that it takes to make them."""
        while True:
            with self(phase):
                item = next(items, None)
            if item is None:
                return
            yield item

    @property
    def elapsed(self) -> float:
        """The seconds since the start."""
        return perf_counter() - self._started

    def seconds(self) -> dict[str, float]:
        """Return the seconds of each phase so far, and their total."""
        self._book()
        return {**self._seconds, "total": self._lap - self._started}

    def _book(self) -> None:
        now = perf_counter()
        self._seconds[self._phases[-1]] += now - self._lap
        self._lap = now
