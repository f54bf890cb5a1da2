"""How much memory a fit may count on."""

from pathlib import Path

import psutil

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Free bytes, within the limits of a container and of `ulimit -v`."""
    process = psutil.Process()
    free, used = [psutil.virtual_memory().available], process.memory_info()
    for path in _CONTAINER_LIMITS:
        try:
            free.append(int(Path(path).read_text()) - used.rss)
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return float(max(min(free), 0))


def default_budget() -> float:
    """Bytes of kernel values for one task. It is fixed where it can be, because it affects rounding."""
    return min(2e9, 0.5 * available_memory())
