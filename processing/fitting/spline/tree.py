"""The dyadic tree that proposes knots: fine wherever the flux may change, coarse elsewhere."""

import math

import numpy as np

from processing.arrays import Bools, Floats, Ints
from processing.jit import kernel

# A split must lower the loss of a stepwise flux by this much. Steps follow a slope badly, so the
# tree keeps far more edges than a spline needs, which leaves the trimming a wide choice.
SPLIT_PRICE = 2.5
STEP_PRICE = 8.0  # The fall in loss that proves a step at a leaf's edge: four standard deviations
GRADING = 4.5  # The most that a piece may be wider than its neighbour


def propose_knots(totals: Floats, root_share: float) -> Ints:
    """The edges of the pruned tree, with more on both sides of each narrow leaf.

    `totals` holds the running sums of Y and of E, (2, bins + 1). The root splits at `root_share`
    of the window, so that different shares give trees with different edges.
    """
    bins = totals.shape[1] - 1
    is_edge = leaf_edges(totals, min(max(round(root_share * bins), 1), bins - 1))
    flank_steps(totals, is_edge.nonzero()[0], is_edge)
    edges = is_edge.nonzero()[0]
    while len(graded := halve(edges, GRADING)) > len(edges):
        edges = graded
    return edges


@kernel
def flat_loss(totals: Floats, start: int, stop: int) -> float:
    """−Y ln(Y/E): the loss of one flux for a run of bins, less Y, which no split changes."""
    counts, live = totals[0, stop] - totals[0, start], totals[1, stop] - totals[1, start]
    return -counts * math.log(counts / live) if counts > 0 and live > 0 else 0.0


@kernel
def leaf_edges(totals: Floats, root_split: int) -> Bools:
    """Which bin edges bound a leaf of the subtree with the least loss + SPLIT_PRICE · splits.

    The root always splits, at `root_split`, and other nodes in the middle. Pruning starts from the
    single bins, so a thin layer is found even where its parent looks flat.
    """
    bins = totals.shape[1] - 1
    nodes = np.zeros((2 * bins, 3), np.int64)  # Start, stop and first child; parents come first.
    nodes[0, 1] = bins
    cost = np.zeros(2 * bins)
    size, node = 1, 0
    while node < size:
        start, stop = nodes[node, 0], nodes[node, 1]
        cost[node] = flat_loss(totals, start, stop)
        if stop - start > 1 and totals[0, stop] > totals[0, start]:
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
def flank_steps(totals: Floats, edges: Ints, is_edge: Bools) -> None:
    """Mark an edge on both sides of each step, as close to it as the step still shows.

    A step that happens to fall between two wide leaves suits the tree, but a spline has to bend.
    """
    for j in range(1, len(edges) - 1):
        at, reach = edges[j], 1
        while reach <= min(at - edges[j - 1], edges[j + 1] - at):
            apart = flat_loss(totals, at - reach, at) + flat_loss(totals, at, at + reach)
            if apart + STEP_PRICE < flat_loss(totals, at - reach, at + reach):
                is_edge[at - (reach + 1) // 2] = is_edge[at + (reach + 1) // 2] = True
                break
            reach *= 2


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
def quarter(edges: Ints) -> Ints:
    """Split every piece in four, as far as whole bins allow."""
    return halve(halve(edges, 0.0), 0.0)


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


@kernel
def first_guess(totals: Floats, knots: Ints) -> Floats:
    """Coefficients from each piece's own flux, drawn a little towards the mean to be finite."""
    coefs = np.empty(len(knots) + 1)
    for j in range(1, len(knots)):
        counts = totals[0, knots[j]] - totals[0, knots[j - 1]]
        live = totals[1, knots[j]] - totals[1, knots[j - 1]]
        coefs[j] = math.log((counts + 0.5) / (live + 0.5 / (counts + 1)))
    coefs[0], coefs[-1] = coefs[1], coefs[-2]
    return coefs
