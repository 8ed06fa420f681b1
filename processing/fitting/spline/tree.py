"""The dyadic tree that proposes knots: fine wherever the flux may change, coarse elsewhere."""

import math

import numpy as np

from processing.arrays import Bools, Floats, Ints
from processing.jit import kernel

# A split must lower the loss of a stepwise flux by this much. It is little, so that noise passes
# now and then and no real feature is missed; the spline is trimmed far harder afterwards.
SPLIT_PRICE = 1.5
GRADING = 2.5  # The most that a piece may be wider than its neighbour


@kernel
def leaves(totals: Floats, root_split: int) -> Bools:
    """Which bin edges bound a leaf of the best subtree, found from the single bins upward.

    `totals` holds the running sums of Y and of E, (2, bins + 1). The root splits at `root_split`,
    and every other node in the middle.
    """
    bins = totals.shape[1] - 1
    nodes = np.empty((2 * bins, 3), np.int64)  # Start, stop and first child, parents first
    nodes[0, 0], nodes[0, 1] = 0, bins
    cost = np.empty(2 * bins)
    size, node = 1, 0
    while node < size:
        start, stop = nodes[node, 0], nodes[node, 1]
        counts, live = totals[0, stop] - totals[0, start], totals[1, stop] - totals[1, start]
        cost[node], nodes[node, 2] = 0.0, 0
        if counts > 0 and live > 0:
            cost[node] = -counts * math.log(counts / live)
            if stop - start > 1:
                middle = (start + stop) // 2 if node else root_split
                nodes[node, 2] = size
                nodes[size, 0], nodes[size, 1] = start, middle
                nodes[size + 1, 0], nodes[size + 1, 1] = middle, stop
                size += 2
        node += 1
    for parent in range(size - 1, 0, -1):
        left = nodes[parent, 2]
        if left and cost[left] + cost[left + 1] + SPLIT_PRICE < cost[parent]:
            cost[parent] = cost[left] + cost[left + 1] + SPLIT_PRICE
        else:
            nodes[parent, 2] = 0
    is_edge = np.zeros(bins + 1, np.bool_)
    is_edge[0] = is_edge[bins] = True
    for parent in range(size):
        left = nodes[parent, 2]
        if left and is_edge[nodes[parent, 0]] and is_edge[nodes[parent, 1]]:
            is_edge[nodes[left, 1]] = True
    return is_edge


@kernel
def halve(edges: Ints, grading: float) -> Ints:
    """Split each piece that is more than `grading` times as wide as a neighbour; 0 splits all."""
    finer = np.zeros(2 * len(edges), np.int64)
    found, last = 1, len(edges) - 2
    for j in range(last + 1):
        before, after = max(j - 1, 0), min(j + 1, last)
        narrowest = min(edges[before + 1] - edges[before], edges[after + 1] - edges[after])
        if edges[j + 1] - edges[j] > max(grading * narrowest, 1.0):
            finer[found] = (edges[j] + edges[j + 1]) // 2
            found += 1
        finer[found] = edges[j + 1]
        found += 1
    return finer[:found]


@kernel
def pool(bins: Floats, edges: Ints) -> Floats:
    """Merge the bins between `edges` into cells, each centred on its live time."""
    cells = np.empty((len(edges) - 1, 3))
    for j in range(len(cells)):
        moment = counts = live = 0.0
        for i in range(edges[j], edges[j + 1]):
            moment += bins[i, 0] * bins[i, 2]
            counts += bins[i, 1]
            live += bins[i, 2]
        cells[j, 0] = moment / live if live > 0 else 0.5 * (edges[j] + edges[j + 1])
        cells[j, 1], cells[j, 2] = counts, live
    return cells


def propose_knots(totals: Floats, root_share: float) -> Ints:
    """More knots than the data need: the leaves, graded around each edge, then halved."""
    bins = totals.shape[1] - 1
    edges = np.flatnonzero(leaves(totals, min(max(round(root_share * bins), 1), bins - 1)))
    while len(graded := halve(edges, GRADING)) > len(edges):
        edges = graded
    return halve(edges, 0.0)
