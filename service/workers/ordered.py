"""Fitting a stream of profiles in order, for the command line."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from service.analysis.plan import Plan
from service.analysis.profile import Profile


def fit_in_order(
    plan: Plan, profiles: Iterable[Profile], scheduler: str | None = None
) -> Iterator[Profile]:
    """The same profiles with their fits, a bounded number ahead of the consumer."""
    threads = os.cpu_count() or 1
    # The kernels release the GIL, and threads need no start-up.
    with ThreadPoolExecutor(threads) as pool:
        running: deque[Future[Profile]] = deque()
        for profile in profiles:
            running.append(pool.submit(_with_fit, plan, profile))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def _with_fit(plan: Plan, profile: Profile) -> Profile:
    return replace(profile, fit=plan.fit(profile.histogram))
