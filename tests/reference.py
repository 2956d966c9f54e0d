"""The paper, word for word, in slow plain Python. It shares no code with the package."""

import itertools
import math

import numpy as np


def closure(words):
    found = {()}
    for word in words:
        for i, j in itertools.combinations(range(len(word) + 1), 2):
            found |= {tuple(word[i:j]), tuple(word[i:j])[::-1]}
    return found


def occurrences(sequence, word):
    """J' of the paper."""
    return sum(tuple(sequence[i : i + len(word)]) == word for i in range(len(sequence)))


def followed(sequence, word):
    """J'' of the paper."""
    return occurrences(sequence[:-1], word)


def walk_log_probability(path, w, c, beta, memory):
    """Definition 4.3, one step at a time. The path starts with v0."""
    order, path, total = w.ndim - 1, tuple(path), 0.0

    def weight(count, eta, word):
        return w[word].sum() + c * (count(eta, word) + count(eta[::-1], word) - count(beta, word))

    for t in range(order, len(path)):
        eta = path[:t]
        history = next(eta[-k:] for k in range(1, order + 1) if eta[-k:] not in memory)
        step = weight(occurrences, eta, (*history, path[t])) / weight(followed, eta, history)
        total += math.log(step)
    return total


def stationary_weights(rng, n, order, floor):
    """A reversible stationary measure: a uniform floor, and random circuits in both directions."""
    w = np.full((n,) * (order + 1), float(floor))
    for _ in range(4):
        circuit, amount = rng.integers(n, size=rng.integers(1, 7)), rng.uniform(0.1, 3)
        for start in range(len(circuit)):
            word = tuple(circuit[(start + k) % len(circuit)] for k in range(order + 1))
            w[word] += amount
            w[word[::-1]] += amount
    return w


def standard_scores(samples, exact):
    """How many standard errors each column's mean lies from its exact value."""
    samples = np.asarray(samples)
    return (samples.mean(axis=0) - exact) / (samples.std(axis=0, ddof=1) / len(samples) ** 0.5)
