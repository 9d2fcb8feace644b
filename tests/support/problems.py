"""Random constraints beside a plain description of them, and plain solvers to compare with."""

from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

import numpy as np

import torchfantom as tf
from tests.support.objectives import OBJECTIVES, similarity


@dataclass
class Plain:
    n: int
    formula: object
    constraints: list = field(default_factory=list)
    rules: list = field(default_factory=list)  # each says whether a list of items is feasible
    minimums: list = field(default_factory=list)  # likewise
    knapsacks: list = field(default_factory=list)
    overlaps: int = 0

    def __post_init__(self):
        self._value = cache(lambda items: float(self.formula(np.array(items, int))))

    def value(self, items):
        return self._value(tuple(sorted(items)))

    def gain(self, items, item):
        return self.value([*items, item]) - self.value(items)

    def fits(self, items):
        items = list(items)
        return len(set(items)) == len(items) and all(rule(items) for rule in self.rules)

    def feasible(self, items):
        return self.fits(items) and all(rule(list(items)) for rule in self.minimums)

    @property
    def p(self):
        return max(self.overlaps, 1)

    def cost(self, item):
        return sum(costs[item] / budget for costs, budget in self.knapsacks)

    def optimum(self, include=(), candidates=None):
        free = [item for item in (range(self.n) if candidates is None else candidates) if item not in include]

        def best(items, start):
            grown = ((position, [*items, free[position]]) for position in range(start, len(free)))
            own = self.value(items) if self.feasible(items) else -np.inf
            return max([own, *(best(more, place + 1) for place, more in grown if self.fits(more))])

        return best(list(include), 0)

    def greedy(self, threshold=0.0, banned=(), density=False, include=()):
        chosen = list(include)
        while True:
            free = [j for j in range(self.n) if j not in banned and self.feasible([*chosen, j])]
            gains = {j: self.gain(chosen, j) for j in free}
            passing = [j for j in free if gains[j] > 1e-12 and gains[j] >= threshold * self.cost(j)]
            if not passing:
                return chosen
            # Rounding the scores keeps exact ties, which go to the lowest index.
            scores = {j: round(gains[j], 10) / (max(self.cost(j), 1e-99) if density else 1) for j in passing}
            chosen.append(max(passing, key=scores.get))

    def singles(self):
        return [[], *([j] for j in range(self.n) if self.fits([j]))]

    def iterated(self, threshold):
        found, banned = self.singles(), []
        for _ in range(self.p + 1):
            chosen = self.greedy(threshold, banned)
            found += [subset for size in range(len(chosen) + 1) for subset in combinations(chosen, size)]
            banned += chosen
        return max(map(self.value, found))

    def fantom(self, epsilon):
        p, best = self.p, max(map(self.value, self.singles())) - self.value([])
        steps = range(int(np.log(self.n) / np.log1p(epsilon)) + 1 if self.knapsacks else 1)
        return max(self.iterated(2 * p * best / ((p + 1) * (2 * p + 1)) * (1 + epsilon) ** i) for i in steps)


def cardinality(plain, random):
    k = int(random.integers(2, 6))
    plain.constraints.append(tf.Cardinality(k))
    plain.rules.append(lambda items: len(items) <= k)


def partition(plain, random):
    labels = random.integers(3, size=plain.n)
    plain.constraints.append(tf.GroupLimits(labels, 2))
    plain.rules.append(lambda items: np.bincount(labels[items], minlength=1).max() <= 2)
    plain.overlaps += 1


def overlapping(plain, random):
    member = random.random((plain.n, 4)) < 0.4
    plain.constraints.append(tf.GroupLimits(member, {0: 1, 1: 2, 2: 2}))
    plain.rules.append(lambda items: (member[items, :3].sum(0) <= [1, 2, 2]).all())
    plain.overlaps += int(member[:, :3].sum(1).max())


def knapsack(plain, random):
    costs, budget = random.random(plain.n) * (random.random(plain.n) > 0.1), random.uniform(0.7, 2)
    plain.constraints.append(tf.Knapsack(costs, budget))
    plain.rules.append(lambda items: costs[items].sum() <= budget * (1 + 1e-9))
    plain.knapsacks.append((costs, budget))


def no_neighbours(plain, random):
    plain.constraints.append(tf.IndependenceSystem(lambda mask: ~(mask.roll(1, 1) | mask.roll(-1, 1)), p=2))
    plain.rules.append(lambda items: not any((item + 1) % plain.n in items for item in items))
    plain.overlaps += 2


def distinct(plain, random):
    x = random.normal(size=(plain.n, 4))
    conflicts = np.triu(similarity(x, "cosine") >= 0.6, 1)
    plain.constraints.append(tf.Distinct(x, 0.6))
    plain.rules.append(lambda items: not conflicts[np.ix_(items, items)].any())


def exact_size(plain, random):
    k = int(random.integers(2, 5))
    plain.constraints.append(tf.Cardinality(k, at_least=k))
    plain.rules.append(lambda items: len(items) <= k)
    plain.minimums.append(lambda items: len(items) >= k)


def every_class(plain, random):
    labels = random.permutation(plain.n) % 2
    plain.constraints.append(tf.GroupLimits(labels, None, at_least=1))
    plain.minimums.append(lambda items: len(set(labels[items])) == 2)


def some_of_each(plain, random):
    member = random.random((plain.n, 3)) < 0.45
    member[random.integers(plain.n, size=3), np.arange(3)] = True
    plain.constraints.append(tf.GroupLimits(member, {0: 2, 2: 2}, at_least={0: 1, 1: 2}))
    plain.rules.append(lambda items: (member[items].sum(0) <= [2, plain.n, 2]).all())
    plain.minimums.append(lambda items: (member[items].sum(0) >= [1, 2, 0]).all())


CONSTRAINTS = {
    "none": [],
    "cardinality": [cardinality],
    "partition": [partition, cardinality],
    "overlapping": [overlapping],
    "knapsack": [knapsack],
    "oracle": [no_neighbours],
    "groups and two knapsacks": [overlapping, knapsack, knapsack],
    "everything": [cardinality, partition, knapsack, no_neighbours],
}
# What FANTOM's theorem does not cover. Some of these problems have no feasible set.
FURTHER = {
    "distinct": [distinct, cardinality],
    "exactly k": [exact_size],
    "every class": [every_class, cardinality],
    "minimums under a budget": [exact_size, every_class, partition, knapsack],
    "overlapping minimums": [some_of_each, cardinality, knapsack, knapsack],
    "distinct minimums": [exact_size, every_class, distinct],
    "minimums and an oracle": [exact_size, some_of_each, no_neighbours],
}


def make(objective, constraints, seed, n=10, dtype=np.float64, device="cpu"):
    random = np.random.default_rng(seed)
    f, formula = OBJECTIVES[objective](random, n, dtype, device)
    plain = Plain(n, formula)
    for add in (CONSTRAINTS | FURTHER)[constraints]:
        add(plain, random)
    return f, plain
