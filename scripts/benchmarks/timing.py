"""Timing us against a peer in one run."""

import time
from collections.abc import Callable


def race(ours: Callable[[], object], peer: Callable[[], object], rounds: int = 3) -> dict[str, float]:
    """The least CPU seconds that each side needs, taking turns, and how many times faster we are."""
    seconds = [[_seconds(ours), _seconds(peer)] for _ in range(rounds)]
    own, other = map(min, zip(*seconds, strict=True))
    return {"our_seconds": own, "peer_seconds": other, "ratio": other / own}


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
