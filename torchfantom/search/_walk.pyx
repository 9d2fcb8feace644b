"""A compiled walk over the subsets of a core: simulated annealing, or without temperature a descent.

An item's move drops it if it is a member. Otherwise the move brings it in, and takes out a rival or whatever blocks
it. A move's merit is what it does to the objective, less what it adds to the soft rules' penalty. Between sweeps over
the items, the walk tries chains of moves.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from torchfantom.kernels._subset cimport NONE, Subset
from torchfantom.rules._exchange cimport HOPELESS, RuleMoves
from torchfantom.search._chains cimport Chains, Link
from torchfantom.search._position cimport NEWCOMERS, Position
from torchfantom.terms._exchange cimport Moves

import numpy as np

from torchfantom.kernels._subset import private

cdef enum:
    NOISE_DRAWS = 4096
    OUT_OF_REACH = 10  # times the temperature: no random bonus is likely to make up for so low a merit
    SWAP_ODDS = 64  # where there is room for an item, its swaps are priced once in so many visits
    THOROUGH_ODDS = 4  # one sweep in so many is thorough
    NEWCOMERS_TRIED = 8
    MOST_EVICTED = 8
    EVICTION_SAMPLE = 4  # members that block an item, of which the weakest is evicted
    STEPS_PER_NAP = 48  # an item whose visit took so long sits out a sweep for each temperature that it fell short
    LONGEST_NAP = 24
    TENURE = 4  # sweeps for which an item that was swapped out stays out
    STEPS_PER_VISIT = 4
    STEPS_PER_RIVAL = 5

cdef double _CHAINING_PER_LIMIT = 0.4, _MOST_CHAINING = 4  # the work on chains, beside that of the sweep before them

# A move's random bonus is exponential, which is Metropolis's rule. That of a swap is logistic, which is the heat bath:
# if every even swap were made, sweeps in a fixed order would take the set round in circles.
_CHANCES = (np.arange(NOISE_DRAWS) + 0.5) / NOISE_DRAWS
cdef double[:, ::1] _NOISE = np.log([1 / _CHANCES, 1 / _CHANCES - 1])


ctypedef struct Move:
    double score  # the merit with its random bonus; the move is worth making if this is positive
    double merit
    double change  # of the objective
    int64_t rival  # or NONE


cdef Move _NO_MOVE = Move(-INFINITY, -INFINITY, 0, NONE)


@cython.final
cdef class Walk:
    cdef char padding[128]  # keeps the fields off cache lines that another thread writes to
    cdef Position at
    cdef Subset subset
    cdef bint drops_freely  # then an add and a drop do what a swap does
    # An item that several limits block can join only if several members leave. So an item is charged the dual price of
    # its places when it joins and repaid when it leaves, which lets places stand empty for a while.
    cdef readonly double[::1] place_prices  # [1 + items]; the first is 0, and serves NONE
    cdef public double price_share, adaptation  # how much of those prices counts; the multipliers' step in a sweep
    # How moves are chosen.
    cdef double temperature
    cdef double slack  # a merit up to this is only rounding
    cdef bint may_break  # the soft rules
    cdef double[::1] changes  # [items]: for each rival, what the swap does to the objective
    cdef int64_t weakest  # a member that was cheap to replace when last looked at
    cdef Chains chains  # or None, if no rule has priced limits
    # Where a sweep stands.
    cdef int64_t cursor, sweeps
    cdef int64_t sweep_start  # in steps
    cdef readonly int64_t priced  # moves so far

    def __init__(self, Position at):
        self.at = at
        self.subset = at.subset
        self.drops_freely = not any([rule.resists_drops for rule in at.rules])
        self.place_prices = np.zeros(1 + len(at.scores))
        self.changes = private(np.zeros(1 + len(at.scores)))
        self.weakest = NONE
        for rule in at.rules:
            if rule.priced_limits:
                self.chains = Chains(rule, at.rules, at.subset)

    def sweep(self, const int64_t[::1] items, int64_t steps, double temperature, int64_t breadth, double slack):
        """Visit the items in turn for so many steps of work, and make each one's best move if its score is positive.

        A descent ends sooner, when no item has a move.
        """
        cdef int64_t count = len(items), stop = self.subset.steps + steps
        self._choose_by(temperature, breadth, slack, temperature > 0)
        self.subset.is_thorough = not temperature
        with nogil:
            while count and self.subset.steps < stop and (temperature > 0 or self.at.quiet < count):
                if self.cursor >= count:
                    self._end_sweep(stop)
                self.cursor += 1
                self.at.quiet += 1
                self.subset.steps += 1
                if not temperature or self.subset.wakes[items[self.cursor - 1]] <= self.sweeps:
                    self._visit(items[self.cursor - 1])

    def scan(self, const int64_t[::1] items, int64_t steps, int64_t breadth, double slack, bint may_break, found):
        """Write down each item's best move, for about so many steps of work. Return how many items that has been."""
        cdef double[::1] scores = found[0], changes = found[1]
        cdef int64_t[::1] rivals = found[2]
        cdef int64_t place = 0, stop = self.subset.steps + steps
        cdef Move move, partial
        self._choose_by(0, breadth, slack, may_break)
        with nogil:
            while place < items.shape[0] and self.subset.steps <= stop:
                move = self._best_move(items[place], &partial)
                scores[place] = move.score
                changes[place] = move.change
                rivals[place] = move.rival
                place += 1
        return place

    cdef void _choose_by(self, double temperature, int64_t breadth, double slack, bint may_break):
        self.temperature = temperature
        self.subset.breadth = breadth
        self.subset.is_thorough = False
        self.slack = slack
        self.may_break = may_break

    # Making moves

    cdef void _end_sweep(self, int64_t stop) noexcept nogil:
        cdef int64_t rule
        cdef double share
        for rule in range(self.at.hard_rules, self.at.all_rules):
            (<RuleMoves>self.at.rule(rule)).adapt(self.adaptation if self.temperature else 0)
        self.at.arrive()
        if self.chains is not None and self.temperature:
            share = min(_CHAINING_PER_LIMIT * self.chains.rule.priced_limits, _MOST_CHAINING)
            self._try_chains(min(stop, self.subset.steps + <int64_t>(share * (self.subset.steps - self.sweep_start))))
        self.cursor = 0
        self.sweeps += 1
        self.sweep_start = self.subset.steps
        self.subset.is_thorough = not self.temperature or not self.subset.draw(THOROUGH_ODDS)

    cdef inline void _visit(self, int64_t item) noexcept nogil:
        cdef int64_t start = self.subset.steps
        cdef Move partial
        cdef Move move = self._best_move(item, &partial)
        cdef double nap
        if self.chains is not None and self.temperature:
            self.chains.list_best(item)
        if move.score > 0:
            self.at.value += move.change
            if move.rival != NONE:
                self.at.flip(move.rival)
                self.subset.wakes[move.rival] = self.sweeps + TENURE
            self.at.flip(item)
            self.at.arrive()
        elif self.temperature and not self.subset.chosen[item]:
            if partial.score > 0 and self._force_in(item, partial):
                return
            nap = -max(move.merit, partial.merit) / self.temperature * (self.subset.steps - start) / STEPS_PER_NAP
            self.subset.wakes[item] = self.sweeps + <int64_t>(max(nap, 0) if nap < LONGEST_NAP else LONGEST_NAP)

    cdef bint _force_in(self, int64_t item, Move swap) noexcept nogil:
        """Make a swap that leaves the item blocked, if it also pays for evicting the members that block it."""
        cdef int64_t evicted[MOST_EVICTED]
        cdef int64_t blockers[EVICTION_SAMPLE]
        cdef int64_t rule, place, found, count = 1
        cdef double loss, penalty, least, score = swap.score
        cdef bint holds = True
        evicted[0] = swap.rival
        for rule in range(self.at.hard_rules):
            while found := (<RuleMoves>self.at.rule(rule)).blockers(item, evicted, count, blockers, EVICTION_SAMPLE):
                if count == MOST_EVICTED:
                    return False
                least = INFINITY
                for place in range(found):
                    loss = self.at.loss(blockers[place]) - self.price_share * self.place_prices[1 + blockers[place]]
                    if not self.drops_freely:
                        penalty = self.at.penalty_after(item, blockers[place], &holds)
                        loss += penalty - self.at.penalty_after(item, NONE, &holds)
                    if loss < least:
                        least = loss
                        evicted[count] = blockers[place]
                score -= least
                count += 1
                if not score > 0:
                    return False
        for place in range(count):
            self.at.priced_flip(evicted[place])
        self.at.priced_flip(item)
        self.at.arrive()
        return True

    cdef void _try_chains(self, int64_t stop) noexcept nogil:
        cdef int64_t length
        cdef double bonus
        while self.chains.count and self.subset.steps < stop:
            bonus = self._bonus(False)
            length = self.chains.plan(bonus, self.temperature, self.at.record + self.slack - self.at.value)
            if length:
                self._make_chain(self.chains.planned, length, bonus)

    cdef void _make_chain(self, const Link* links, int64_t length, double bonus) noexcept nogil:
        """It is taken back if a hard rule blocks a link, or if it does not pay after all."""
        cdef int64_t place, made = 0
        cdef double before = self.at.value, score = bonus + self.at.penalty
        cdef bint holds = True
        while made < length and self.at.allows(links[made].joins, links[made].leaves):
            score += self._place_refund(links[made].joins, links[made].leaves)
            self.at.priced_flip(links[made].leaves)
            self.at.priced_flip(links[made].joins)
            made += 1
        score += self.at.value - before - self.at.penalty_after(NONE, NONE, &holds)
        for place in range(length):
            self.chains.reprice(links[place].joins)
            self.chains.reprice(links[place].leaves)
        if made == length and (score > 0 or (holds and self.at.value > self.at.record + self.slack)):
            self.at.arrive()
            return
        for place in reversed(range(made)):
            self.at.priced_flip(links[place].joins)
            self.at.priced_flip(links[place].leaves)
        self.at.value = before

    # Finding moves

    cdef inline Move _best_move(self, int64_t item, Move* partial) noexcept nogil:
        """The item's best move within the hard rules. `partial` gets its best swap that only lessens what blocks it."""
        partial[0] = _NO_MOVE
        self.priced += 1
        self.subset.steps += STEPS_PER_VISIT
        if self.subset.chosen[item]:
            return self._judge(NONE, item, -self.at.loss(item))
        cdef int64_t blocks = self.at.blocks(item, NONE)
        if blocks >= HOPELESS:
            return _NO_MOVE
        cdef bint has_room = not blocks and self.subset.size < self.at.most, holds = True
        if has_room and self.temperature and self.drops_freely:
            self.at.penalty_after(item, NONE, &holds)
            if holds and self.subset.draw(SWAP_ODDS):
                return self._judge(item, NONE, self.at.gain(item, False))
        return self._best_swap(item, blocks, has_room, partial)

    cdef Move _best_swap(self, int64_t item, int64_t blocks, bint has_room, Move* partial) noexcept nogil:
        cdef Move move, best = _NO_MOVE
        cdef int64_t place, rival, left
        self.subset.stamp += 1
        self.subset.rival_count = 0
        cdef double gain = self.at.gain(item, True)
        if has_room:
            best = self._judge(item, NONE, gain)
        cdef int64_t named_by_terms = self.subset.rival_count
        self._nominate(item, blocks)
        self._price_swaps(item)
        if not blocks:
            self._remember_weakest(named_by_terms)
        for place in range(self.subset.rival_count):
            if not self.at.all_rules and self.changes[place] < min(best.merit, -OUT_OF_REACH * self.temperature):
                continue
            rival = self.subset.rivals[place]
            left = self.at.blocks(item, rival) if blocks else 0
            if blocks and left == blocks:
                continue
            move = self._judge(item, rival, self.changes[place])
            if not left and move.score > best.score:
                best = move
            elif left and move.score > partial.score:
                partial[0] = move
        return best

    cdef inline void _nominate(self, int64_t item, int64_t blocks) noexcept nogil:
        """Add rivals that block the item. If none does, add all members if they are few, and else a sample."""
        cdef int64_t rule, turn, member, size = self.subset.size, breadth = self.subset.breadth
        if blocks:
            for rule in range(self.at.hard_rules):
                if self.at.hard_rules == 1 or (<RuleMoves>self.at.rule(rule)).blocks(item, NONE):
                    (<RuleMoves>self.at.rule(rule)).nominate(item)
            return
        for turn in range(min(size, breadth)):
            self.subset.nominate(self.subset.members[self.subset.sample(turn, size, breadth)])
        if size <= breadth:
            return
        for turn in range(NEWCOMERS_TRIED + 1):  # those that are cheap to replace
            member = self.at.newcomers[self.subset.draw(NEWCOMERS)] if turn else self.weakest
            if member != NONE and self.subset.chosen[member]:
                self.subset.nominate(member)
        for rule in range(self.at.hard_rules, self.at.all_rules):
            (<RuleMoves>self.at.rule(rule)).nominate(item)

    cdef inline void _price_swaps(self, int64_t item) noexcept nogil:
        cdef int64_t place, term, count = self.subset.rival_count
        for place in range(count):
            self.changes[place] = self.at.scores[item] - self.at.scores[self.subset.rivals[place]]
        for term in range(self.at.weights.shape[0]):
            (<Moves>self.at.term(term)).add_swaps(item, self.at.weights[term], &self.changes[0])
        self.priced += count
        self.subset.steps += count * (STEPS_PER_RIVAL + self.at.weights.shape[0])

    cdef inline void _remember_weakest(self, int64_t first) noexcept nogil:
        """The best of the sampled rivals overlaps little with the item, so it is cheap for anyone to replace."""
        cdef int64_t place, best = first
        for place in range(first, self.subset.rival_count):
            best = place if self.changes[place] > self.changes[best] else best
        if first < self.subset.rival_count:
            self.weakest = self.subset.rivals[best]

    cdef inline Move _judge(self, int64_t joins, int64_t leaves, double change) noexcept nogil:
        cdef double merit = change, score, penalty
        cdef bint holds = True
        if self.temperature:
            merit += self._place_refund(joins, leaves)
            if self.chains is not None:
                self.chains.consider(Link(joins, leaves, change, merit, 0), self.temperature)
        if self.at.all_rules > self.at.hard_rules:
            penalty = self.at.penalty_after(joins, leaves, &holds)
            if self.may_break:
                merit += self.at.penalty - penalty
            elif not holds:
                merit = -INFINITY
        score = merit - (-self.slack / 2 if joins == NONE else self.slack)  # a member that adds nothing leaves
        if merit > -OUT_OF_REACH * self.temperature:
            score += self._bonus(joins != NONE and leaves != NONE)
        if holds and self.may_break and self.at.value + change > self.at.record + self.slack:
            score = max(score, self.slack)  # a record is never passed by
        return Move(score, merit, change, NONE if joins == NONE else leaves)

    cdef inline double _bonus(self, bint is_swap) noexcept nogil:
        return self.temperature * _NOISE[<int>is_swap, self.subset.draw(NOISE_DRAWS)]

    cdef inline double _place_refund(self, int64_t joins, int64_t leaves) noexcept nogil:
        return self.price_share * (self.place_prices[1 + leaves] - self.place_prices[1 + joins])
