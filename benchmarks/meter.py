"""Time a command, and sample the memory of all its processes together: python -m benchmarks.meter COMMAND ..."""

import json
import resource
import subprocess
import sys
import time
from contextlib import suppress

import psutil

SAMPLE_SECONDS = 0.2


def resident_bytes(process: psutil.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return sum(one.memory_info().rss for one in (process, *process.children(recursive=True)))
    return 0


if __name__ == "__main__":
    started, together, output = time.perf_counter(), 0, None
    command = subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True)
    process = psutil.Process(command.pid)
    while output is None:
        try:
            output, _ = command.communicate(timeout=SAMPLE_SECONDS)
        except subprocess.TimeoutExpired:
            together = max(together, resident_bytes(process))
    seconds, largest = time.perf_counter() - started, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps({"seconds": seconds, "bytes": max(largest, together), "output": output[-200:]}))
    sys.exit(command.returncode)
