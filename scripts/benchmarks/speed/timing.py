"""Timing tonemodel against a peer library in one run."""

import time
from collections.abc import Callable


def race(ours: Callable[[], object], peer: Callable[[], object], rounds: int = 3) -> dict[str, float]:
    """The minimum CPU seconds of each side over alternating runs, and the speed ratio."""
    seconds = [[_seconds(ours), _seconds(peer)] for _ in range(rounds)]
    own, other = map(min, zip(*seconds, strict=True))
    return {"our_seconds": own, "peer_seconds": other, "ratio": other / own}


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start
