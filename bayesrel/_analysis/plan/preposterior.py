"""Rehearse a design: take a draw of the posterior as the truth, simulate its tests, and update on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from bayesrel._analysis.plan.beliefs import Beliefs, row_means, row_variances
from bayesrel._inference.conjugate import SMALLEST
from bayesrel._support.arrays import Floats

_LARGEST_DRAWN = 150
_DRAWN_VALUES = 2_500_000


def _redundant(beliefs: Beliefs) -> bool:
    """Tell whether it takes several failures to fail the system, so that it is far from linear in them."""
    count, system = len(beliefs.mean), beliefs.system
    point = np.concatenate([beliefs.mean, row_means(system, np.zeros((len(beliefs.run.moves), 1)))[0][:, 0]])
    failure, slope = system.structure.gradient(point[:, None])
    return bool(point[:count] @ slope[:count, 0] > 1.1 * failure[0])


class Rehearsal:
    """Possible truths, `worlds` of shape (parameters, worlds), in which designs are tried.

    After the tests, the posterior of the failure probability is taken to be the Beta with its first-order
    mean and variance. That is too narrow under redundancy, so a small such system is drawn from instead.
    """

    def __init__(self, beliefs: Beliefs, worlds: Floats, seed: int) -> None:
        size = beliefs.system.structure.size
        self.redundant = _redundant(beliefs)
        self.drawn = size <= _LARGEST_DRAWN and self.redundant
        if self.drawn:
            worlds = worlds[:, : max(100, min(400, _DRAWN_VALUES // size // 500))]
        self._beliefs, self._worlds, self._seed = beliefs, worlds, seed

    def __len__(self) -> int:
        return self._worlds.shape[1]

    def outcomes(self, design: Floats, levels: Sequence[float]) -> tuple[Floats, Floats, Floats]:
        """Give quantiles of the system's failure probability after the tests, (levels, worlds).

        With them come the tests' trials, (components,), and their failures, (worlds, components).
        """
        beliefs, rng = self._beliefs, np.random.default_rng(self._seed)
        rate, truth = beliefs.system.components.rate, self._worlds[: len(beliefs.mean)].T
        trials = beliefs.trials(design) * np.isnan(beliefs.system.components.known)
        trials = np.where(rate, trials, np.rint(np.minimum(trials, 1e15)))
        failures = rng.binomial(
            np.where(rate, 0, trials).astype(np.int64), np.where(rate, 0.0, truth)
        ).astype(float)
        failures[:, rate] = rng.poisson(np.minimum(truth[:, rate] * trials[rate], 1e15))
        weights, moves = self._weights(failures, trials), self._moves(design[-1], rng)
        if self.drawn:
            return self._by_draws(weights, failures, trials, moves, levels, rng), trials, failures
        return _beta_quantiles(*self._moments(weights, failures, trials, moves), levels), trials, failures

    def _moves(self, runs: float, rng: np.random.Generator) -> Floats:
        """Simulate the transitions that whole runs make: (probabilities, worlds)."""
        beliefs = self._beliefs
        shares, bounds = self._worlds[len(beliefs.mean) :], beliefs.system.rows.bounds
        if not runs or not len(shares):
            return np.zeros(shares.shape)
        leaving = np.repeat(np.add.reduceat(beliefs.run.moves, bounds[:-1]), np.diff(bounds))
        return rng.poisson(np.minimum(runs * leaving[:, None] * shares, 1e15)).astype(float)

    def _weights(self, failures: Floats, trials: Floats) -> Floats:
        """Update the weights of the pool's nodes by the beta-binomial likelihood: (worlds, nodes)."""
        beliefs = self._beliefs
        log = np.tile(np.log(beliefs.weights), (len(failures), 1))
        tested = np.flatnonzero(beliefs.system.components.pooled & (trials > 0))
        for group in np.array_split(tested, max(1, len(tested) // 16)) if len(tested) else ():
            # Many worlds see the same count of a component, so each pair is worked out once.
            keys = failures[:, group].astype(np.int64) * 32 + np.arange(len(group))
            pairs, which = np.unique(keys, return_inverse=True)
            failed, member = (pairs // 32)[:, None], pairs % 32
            alpha, beta, n = beliefs.alpha[:, group].T, beliefs.beta[:, group].T, trials[group, None]
            table = special.gammaln(alpha[member] + failed) + special.gammaln((beta + n)[member] - failed)
            log -= (special.gammaln(alpha + beta + n) + special.betaln(alpha, beta)).sum(axis=0)
            starts = np.arange(0, keys.size + 1, len(group))
            log += (
                sparse.csr_array((np.ones(keys.size), which.ravel(), starts), (len(keys), len(pairs))) @ table
            )
        weights = np.exp(log - log.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def _moments(
        self, weights: Floats, failures: Floats, trials: Floats, moves: Floats
    ) -> tuple[Floats, Floats]:
        """Give the mean and variance in each world, to first order about that world's posterior means."""
        beliefs, system = self._beliefs, self._beliefs.system
        rate, known, count = system.components.rate, system.components.known, len(trials)
        # At each node a component's mean is (alpha + failures) / total, so sums over nodes are products.
        inverse = np.isnan(known) / (np.where(rate, 0.0, beliefs.alpha) + beliefs.beta + trials)
        means = weights @ (beliefs.alpha * inverse) + failures * (weights @ inverse)
        point = np.vstack([np.where(np.isnan(known), means, known).T, row_means(system, moves)[0]])
        failure, slope = system.structure.gradient(np.ascontiguousarray(point))
        own = slope[:count].T
        second = inverse * np.where(rate, inverse, inverse / (1 + inverse))
        within = (weights @ (beliefs.alpha * second) + failures * (weights @ second)) * np.where(
            rate, 1.0, 1 - means
        )
        by_node = own @ (beliefs.alpha * inverse).T + (own * failures) @ inverse.T
        between = (weights * (by_node - (weights * by_node).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
        of_rows = row_variances(system, moves, slope[count:]).sum(axis=0)
        return failure, (own**2 * within).sum(axis=1) + between + of_rows

    def _by_draws(
        self,
        weights: Floats,
        failures: Floats,
        trials: Floats,
        moves: Floats,
        levels: Sequence[float],
        rng: np.random.Generator,
    ) -> Floats:
        beliefs, system = self._beliefs, self._beliefs.system
        rate, known, rows = system.components.rate, system.components.known, system.rows
        draws = min(2000, max(200, _DRAWN_VALUES // system.structure.size // len(self)))
        nodes = np.concatenate([rng.choice(len(row), draws, p=row) for row in weights])
        failed = np.repeat(failures, draws, axis=0)
        alpha, beta = (
            beliefs.alpha[nodes] + failed,
            beliefs.beta[nodes] + trials - np.where(rate, 0.0, failed),
        )
        bad = rng.standard_gamma(alpha) + SMALLEST
        values = bad / np.where(rate, beta, bad + rng.standard_gamma(beta))
        shares = np.repeat(row_means(system, moves)[0], draws, axis=1)
        for row in rows.uncertain:
            shapes = np.repeat((rows.alpha + rows.counts)[row, None] + moves[row], draws, axis=1)
            gammas = rng.standard_gamma(shapes) + SMALLEST
            shares[row] = gammas / gammas.sum(axis=0)
        x = np.ascontiguousarray(np.vstack([np.where(np.isnan(known), values, known).T, shares]))
        return np.quantile(system.structure.failure(x).reshape(len(self), draws), levels, axis=1)


def _beta_quantiles(mean: Floats, variance: Floats, levels: Sequence[float]) -> Floats:
    mean = np.clip(mean, 1e-150, 1 - 1e-15)
    size = np.clip(mean * (1 - mean) / np.maximum(variance, 1e-16 * mean**2) - 1, 0.1, None)
    level = np.array(levels)[:, None]
    # Where failure is rare the Beta is a Gamma, whose quantiles keep their digits at any size.
    rare = mean < 1e-6
    found = special.gammaincinv(mean * size, level) / size
    found[:, ~rare] = special.betaincinv((mean * size)[~rare], ((1 - mean) * size)[~rare], level)
    return found
