"""Working through a batch in chunks, with a progress bar if wanted."""

import time
from collections.abc import Iterator


def chunks(count: int, largest: int, unit: str | None = None) -> Iterator[slice]:
    """Slices that cover range(count). With a `unit`, a terminal shows a bar after a second."""
    largest = max(1, largest)
    if unit is None:
        yield from (slice(i, min(i + largest, count)) for i in range(0, count, largest))
        return
    from tqdm import tqdm

    # Solvers differ a millionfold in speed, so the chunks grow until the bar moves calmly.
    done, size = 0, 1
    with tqdm(total=count, unit=unit, delay=1, leave=False, disable=None) as bar:
        while done < count:
            began, step = time.monotonic(), min(size, count - done)
            yield slice(done, done + step)
            done += step
            bar.update(step)
            size = min(largest, 2 * size if time.monotonic() - began < 0.2 else max(1, size // 2))
