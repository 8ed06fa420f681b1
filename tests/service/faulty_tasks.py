"""Fit tasks that go wrong in a worker process, on the profile that has `POISON` close pairs."""

import os
import time

from service.analysis.encoding import decode_histogram
from service.workers.task import fit_batch

POISON = 777


def poisoned(histograms):
    return any(decode_histogram(blob).close_pairs == POISON for blob in histograms)


def always_dies(plan, histograms):
    if poisoned(histograms):
        os._exit(1)
    return fit_batch(plan, histograms)


def hangs_once(marker, plan, histograms):
    if poisoned(histograms) and not marker.exists():
        marker.touch()
        time.sleep(600)
    return fit_batch(plan, histograms)
