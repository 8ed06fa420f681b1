"""The spline's kernels against SciPy, dense algebra and slow plain twins."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.interpolate import BSpline
from scipy.special import xlogy

from processing.fitting.spline.basis import bin_variance, insert_knots
from processing.fitting.spline.curve import Curve, Sample
from processing.fitting.spline.interval import count_interval
from processing.fitting.spline.newton import (
    RIDGE,
    SCALE,
    STIFFNESS,
    assemble,
    covariance,
    minimise,
    solve,
)
from processing.fitting.spline.tree import (
    GRADING,
    SPLIT_PRICE,
    leaf_edges,
    pool,
    propose_knots,
    quarter,
)
from processing.fitting.spline.trim import removal_costs, trim, try_drop

BINS = 60
seeds = pytest.mark.parametrize("seed", range(8))


def b_splines(knots):
    return BSpline(np.r_[0, 0, knots, knots[-1], knots[-1]], np.eye(len(knots) + 1), 2)


def design(knots):
    """A quadratic's blossom at x ± ½ is its value at x less an eighth of its second derivative."""
    centres = np.arange(knots[-1]) + 0.5
    return b_splines(knots)(centres) - b_splines(knots)(centres, 2) / 8


def plain_loss(coefs, knots, bins):
    log_flux, steps = design(knots) @ coefs, np.diff(coefs)
    penalty = STIFFNESS * np.log1p((steps / SCALE) ** 2) + RIDGE * steps**2
    return (np.exp(log_flux) * bins[:, 2] - bins[:, 1] * log_flux).sum() + penalty.sum() / 2


def plain_curvature(coefs, knots, bins):
    x, steps = design(knots), np.diff(np.eye(len(coefs)), axis=0)
    weights = STIFFNESS / (SCALE**2 + (steps @ coefs) ** 2) + RIDGE
    return (x.T * np.exp(x @ coefs) * bins[:, 2]) @ x + (steps.T * weights) @ steps


def problem(seed, photons=30.0):
    """Random knots, coefficients and data, with some bins dead."""
    rng = np.random.default_rng(seed)
    knots = np.r_[0, np.sort(rng.choice(np.arange(1, BINS), 2 * seed, replace=False)), BINS]
    coefs = rng.normal(0, 0.7, len(knots) + 1)
    live = photons * rng.uniform(0.2, 1, BINS) * (rng.random(BINS) > 0.1)
    counts = rng.poisson(np.exp(design(knots) @ coefs) * live)
    return knots, coefs, np.column_stack((np.arange(BINS) + 0.5, counts, live))


def fitted(bins, knots):
    coefs = np.zeros(len(knots) + 1)
    loss, converged, factors = minimise(bins, knots, knots, coefs, 0, len(coefs), 1e-9)
    assert converged
    return loss, coefs, factors


@seeds
def test_inserting_knots_keeps_the_spline(seed):
    knots, coefs, _ = problem(seed)
    finer, expected = quarter(knots), design(knots) @ coefs
    np.testing.assert_allclose(design(finer) @ insert_knots(knots, coefs, finer), expected)
    np.testing.assert_allclose(insert_knots(knots, coefs, np.arange(BINS + 1))[1:-1], expected)


@seeds
def test_loss_gradient_and_step_equal_the_dense_ones(seed):
    knots, coefs, bins = problem(seed)
    loss, slope, band = assemble(bins, knots, knots, coefs)
    assert loss == pytest.approx(plain_loss(coefs, knots, bins), rel=1e-12)
    numeric = optimize.approx_fprime(coefs, plain_loss, 1e-7, knots, bins)
    np.testing.assert_allclose(slope, numeric, atol=1e-3)
    step = np.linalg.solve(plain_curvature(coefs, knots, bins), slope)
    gain = slope @ step / 2
    assert solve(band, slope) == pytest.approx(gain)
    np.testing.assert_allclose(slope, step, atol=1e-9)


@seeds
def test_newton_finds_scipys_minimum(seed):
    knots, truth, bins = problem(seed)
    loss, coefs, _ = fitted(bins, knots)
    best = optimize.minimize(plain_loss, truth, (knots, bins), method="BFGS")
    assert loss == pytest.approx(best.fun, abs=1e-4)
    np.testing.assert_allclose(design(knots) @ coefs, design(knots) @ best.x, atol=0.01)


@pytest.mark.parametrize("start", [-300.0, 40.0, 900.0])
def test_newton_comes_back_from_a_wild_start(start):
    knots, _, bins = problem(3)
    coefs = np.full(len(knots) + 1, start)
    loss, converged, _ = minimise(bins, knots, knots, coefs, 0, len(coefs), 1e-9)
    assert converged
    assert loss == pytest.approx(fitted(bins, knots)[0], abs=1e-6)


def test_newton_owns_up_when_it_runs_out_of_steps():
    knots, coefs, bins = problem(3)
    assert not minimise(bins, knots, knots, coefs, 0, len(coefs), -1.0)[1]


@seeds
def test_variances_and_removal_costs_equal_the_dense_ones(seed):
    knots, _, bins = problem(seed)
    _, coefs, factors = fitted(bins, knots)
    inverse, dense = covariance(factors), np.linalg.inv(plain_curvature(coefs, knots, bins))
    x = design(knots)
    np.testing.assert_allclose(bin_variance(knots, inverse), np.diag(x @ dense @ x.T), rtol=1e-8)
    jumps = b_splines(knots)(knots[1:-1] + 0.5, 2) - b_splines(knots)(knots[1:-1] - 0.5, 2)
    wald = (jumps @ coefs) ** 2 / np.diag(jumps @ dense @ jumps.T) / 2
    np.testing.assert_allclose(removal_costs(knots, coefs, inverse)[1:-1], wald, rtol=1e-7)


@pytest.mark.parametrize("seed", [1, 4, 9, 13])
def test_a_local_trial_measures_the_rise_in_the_whole_loss(seed):
    knots, _, bins = problem(seed)
    _, coefs, _ = fitted(bins, knots)
    for j in range(1, len(knots) - 1):
        fewer, after = knots.copy(), coefs.copy()
        assert try_drop(bins, fewer, knots.copy(), after, j, np.inf)
        assert list(fewer[:-1]) == list(np.delete(knots, j))
        rise = plain_loss(after[:-1], fewer[:-1], bins) - plain_loss(coefs, knots, bins)
        assert try_drop(bins, knots.copy(), knots.copy(), coefs.copy(), j, rise + 1e-6)
        kept, same = knots.copy(), coefs.copy()
        assert not try_drop(bins, kept, knots.copy(), same, j, rise - 1e-6)
        assert (list(kept), list(same)) == (list(knots), list(coefs))


def test_trimming_finds_the_true_knots_of_exact_counts():
    knots, every = np.array([0, 17, 40, BINS]), np.arange(BINS + 1)
    counts = 1e6 * np.exp(design(knots) @ [0.0, 1.5, -1.0, 2.0, 0.5])
    bins = np.column_stack((every[1:] - 0.5, counts, np.full(BINS, 1e6)))
    proposed = np.union1d(knots, every[::6])
    assert list(trim(bins, proposed, proposed, np.zeros(len(proposed) + 1), 3.0)[0]) == list(knots)


def plain_tree(counts, live, start, stop, middle):
    """The least cost of a node, and the inner edges that give it."""
    seen, time = counts[start:stop].sum(), live[start:stop].sum()
    whole = -xlogy(seen, seen / time) if time else 0.0
    if stop - start == 1:
        return whole, []
    left, left_edges = plain_tree(counts, live, start, middle, (start + middle) // 2)
    right, right_edges = plain_tree(counts, live, middle, stop, (middle + stop) // 2)
    if stop - start == len(counts) or left + right + SPLIT_PRICE < whole:
        return left + right + SPLIT_PRICE, [*left_edges, middle, *right_edges]
    return whole, []


@seeds
def test_the_tree_equals_a_recursive_search(seed):
    _, counts, live = problem(seed)[2].T
    edges = np.flatnonzero(leaf_edges(Sample(counts, live).totals, 20 + seed))
    assert list(edges) == [0, *plain_tree(counts, live, 0, BINS, 20 + seed)[1], BINS]


def test_a_step_on_the_roots_split_gets_knots_on_both_sides():
    sample = Sample(np.repeat([100.0, 1000.0], 512), np.ones(1024))
    knots = propose_knots(sample.totals, 0.5)
    assert {511, 512, 513} <= set(knots)
    widths = np.diff(knots)
    assert (np.maximum(widths[1:] / widths[:-1], widths[:-1] / widths[1:]) <= GRADING).all()


def test_cells_keep_counts_and_live_time():
    bins, edges = problem(0)[2], np.array([0, 1, 9, 30, BINS])
    bins[1:9, 1:] = 0
    for cell, (start, stop) in zip(pool(bins, edges), itertools.pairwise(edges), strict=True):
        centres, counts, live = bins[start:stop].T
        centre = np.average(centres, weights=live if live.any() else None)
        np.testing.assert_allclose(cell, [centre, counts.sum(), live.sum()])


def test_a_start_on_cells_ends_at_the_minimum_over_bins():
    x = np.linspace(0, 1, 3000)
    sample = Sample(np.round(1e6 * np.exp(-9 * x + np.sin(5 * x))), np.ones(3000))
    knots = np.array([0, 1000, 2200, 3000])
    solution = sample.solve(Curve(knots, np.zeros(5)))
    assert solution.loss == pytest.approx(fitted(sample.bins, knots)[0], abs=0.01)


def test_the_count_interval_follows_the_gamma_quantiles():
    count, tail = np.array([0, 0.3, 1, 4, 50, 1e6]), stats.norm.sf(1.9)
    lower, upper = count_interval(7 * count, np.full(6, 7.0))
    np.testing.assert_allclose(lower / 7, stats.gamma.ppf(tail, count + 0.25), atol=0.02)
    np.testing.assert_allclose(upper / 7, stats.gamma.isf(tail, count + 0.75), atol=0.04)
