"""A progress bar on a terminal, and nothing elsewhere."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress_bar(unit: str = "S") -> Iterator[Callable[[int, int | None], None]]:
    """Gives `progress(done, total)`. The first call says where the run starts; a total of None is unknown."""
    with contextlib.ExitStack() as stack:
        bar: Any = None

        def progress(done: int, total: int | None) -> None:
            nonlocal bar
            if bar is not None:
                bar.total = total
                bar.update(done - bar.n)
                if done == total:  # out of the way of any closing warnings
                    bar.close()
            elif sys.stderr.isatty():
                from tqdm import tqdm

                bar = stack.enter_context(tqdm(initial=done, total=total, unit=unit, unit_scale=True, leave=False))

        yield progress
