"""A PICO's view of a lidar, as a feed that can be repeated end to end without a seam."""

import numpy as np

TICK_S = 25e-12
PERIOD_TICKS = 2**22  # Eight shots to a T2 wrap.
PERIOD_S = PERIOD_TICKS * TICK_S
T3_TICK_S = 128 * TICK_S
SYNC, OVERFLOW = 0x8000_0000, 0xFE00_0001


class Feed:
    """Every shot has exactly `photons[channel]` photons, over half an even share of it apart.

    `delays[channel]` holds them in ticks of 25 ps, by shot and photon.
    """

    def __init__(self, mode="T2", photons=(8, 4), shots=1024, seed=0):
        random = np.random.default_rng(seed)
        self.delays = []
        for count in photons:
            slot = PERIOD_TICKS // count
            jitter = random.integers(1, int(0.4 * slot), (shots, count))
            self.delays.append(np.arange(count) * slot + jitter)
        delay = np.hstack(self.delays)
        order = np.argsort(delay, axis=1)
        delay = np.take_along_axis(delay, order, axis=1)
        channel = np.repeat(np.arange(len(photons)), photons)[order] << 25
        shot = np.arange(shots)[:, None]
        if mode == "T2":
            start = shot % 8 * PERIOD_TICKS
            wraps = np.hstack([SYNC | start, channel | start + delay]).reshape(shots // 8, -1)
        else:
            wraps = (channel | delay // 128 << 10 | shot % 1024).reshape(shots // 1024, -1)
        ends = np.full((len(wraps), 1), OVERFLOW)
        self.records = np.hstack([wraps, ends]).ravel().astype(np.uint32)
        self.options = {
            "records_per_s": len(self.records) / (shots * PERIOD_S),
            "sync_hz": 1 / PERIOD_S,
            "input0_hz": photons[0] / PERIOD_S,
            "input1_hz": photons[1] / PERIOD_S,
        }
