"""CPU time, as the benchmarks on one thread take it."""

import time


def timed(run, repeats=1):
    """The last result, and the least CPU time."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = run()
        times.append(time.process_time() - start)
    return result, min(times)
