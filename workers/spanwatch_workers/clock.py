"""The arrival clock."""

import time


def now() -> int:
    return time.time_ns() // 1000
