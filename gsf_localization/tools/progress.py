"""A progress bar on a terminal, and lines that do not disturb it."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
_EVERY = 16


def say(line: str) -> None:
    if sys.stderr.isatty():
        from tqdm import tqdm

        tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr)


def with_progress(items: Iterable[T], share: Callable[[], float]) -> Iterator[T]:
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm

    with tqdm(total=1.0, leave=False, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:
        for count, item in enumerate(items):
            yield item
            if count % _EVERY == 0:
                bar.update(max(min(share(), 1.0) - bar.n, 0.0))
