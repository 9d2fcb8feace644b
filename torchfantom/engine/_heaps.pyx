"""Lazy greedy with a heap for each lane, for whole runs in one call.

Old gains bound new ones. So in each round every lane asks for the gains of its top items, in batches that grow, and
adds its top item once that one's gain is fresh. The choices are exactly greedy's. Runs that differ only in their
threshold share a lane until their choices part.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, pow
from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from torchfantom.engine._queues cimport (
    FAN, Entry, Ranked, Ranking, key_of, lift, list_ahead, precedes, remove, sort_more
)
from torchfantom.rules._track cimport Tracker
from torchfantom.terms._grow cimport Gains, Pairs

import numpy as np

from torchfantom.engine.runs import FREE
from torchfantom.terms.driving import NOT_FINITE

cdef double _FREE = FREE

cdef enum:
    UNUSED = 0  # in place of a lane's `end`
    BATCH_SHRINKS = 8  # fold, when an item is added
    BATCH_GROWS = 4  # fold at most, when a batch was not enough
    QUEUE_COST = 200  # element operations for one gain's way through a heap
    POP_COST = 16  # in entries that a pass over the heap would look at meanwhile
    LEAST_BULK = 8  # entries that are worth taking off a heap together
    MOST_BULK_COST = 5 * QUEUE_COST  # of a gain: dearer ones are asked for strictly in order, as fewer are then needed
    WORK_PER_LOOK = 1 << 25  # between looks at the clock
    MEMBER_COST = 64  # of a rule's comparing an item with one member, as conflicts do


ctypedef struct Lane:
    int64_t first, end  # it stands for these runs, and the state and the tracker know it by the first
    int64_t kind
    bint is_done
    bint is_completing  # whether it takes only items that the minimums need, whatever they gain
    int64_t size, requeued_at  # of its set: now, and when it last began to complete it
    int64_t scripted  # how much of its script has been tried
    int64_t batch  # how many gains to ask for at once
    const double* costs  # [pool]
    Ranking* ranking
    int64_t cursor  # how much of that has been read
    Entry* heap
    int64_t heaped
    Entry leader  # the best that has been refreshed, if that was at the present size
    uint8_t* closed  # [pool]: chosen or banned
    Entry* taken  # [size]


@cython.final
cdef class Heaps:
    """A wave is some of the runs, which go through their rounds together. One wave follows another."""

    cdef Gains state
    cdef Tracker tracker
    cdef const int64_t[::1] items  # [pool]
    cdef const double[:, ::1] first_gains  # [problems, pool]; −∞ for an item that is not a candidate
    cdef const double[:, ::1] costs  # [problems or 1, pool]
    cdef const int64_t[::1] kinds, problems  # [runs] and [kinds]
    cdef const double[::1] thresholds, exponents, prices  # likewise
    cdef const int64_t[:, ::1] banned, scripts  # [kinds, longest]: places in the pool, padded with −1
    cdef int64_t pool, most, most_asks
    # The room for one wave.
    cdef Lane* lanes
    cdef Ranking* rankings
    cdef Ranked* ranked
    cdef Entry* entries
    cdef uint8_t* closed
    # The asks of one round.
    cdef int64_t* ask_lanes
    cdef int64_t* ask_items
    cdef Entry* ask_entries
    cdef double* answers
    cdef int64_t* positions  # scratch, for those of a heap
    cdef int64_t ask_count, first_run
    # The outcome.
    cdef int64_t[:, ::1] path_items  # [paths, most], padded with −1
    cdef double[:, ::1] path_gains
    cdef int64_t[::1] path_problems, path_of_run
    cdef uint8_t[::1] is_short  # [paths]
    cdef int64_t path_count, work
    cdef bint is_stopped
    cdef readonly int64_t queries, adds
    cdef readonly double rise  # the most by which a gain grew

    def __init__(self, Gains state, Tracker tracker, pool, runs, int64_t most_asks):
        """`runs` have their bans and scripts as places."""
        self.state = state
        self.tracker = tracker
        self.items = pool.items
        self.first_gains = pool.first_gains
        self.costs = pool.costs
        self.problems, self.exponents, self.prices, self.banned, self.scripts, self.kinds, self.thresholds = runs
        self.pool = len(pool.items)
        self.most = pool.most
        self.most_asks = most_asks

    def __dealloc__(self):
        free(self.lanes)
        free(self.rankings)
        free(self.ranked)
        free(self.entries)
        free(self.closed)
        free(self.ask_lanes)
        free(self.ask_items)
        free(self.ask_entries)
        free(self.answers)
        free(self.positions)

    def run(self, bint by_problem, watch):
        """Return the fields of `Paths`.

        A wave is the runs of one problem, or else all. `watch` is told the new queries now and then, and may end them.
        """
        cdef int64_t runs = self.kinds.shape[0], start = 0, stop, widest = 0, told = 0
        while start < runs:
            stop = self._end_of_wave(start) if by_problem else runs
            widest = max(widest, stop - start)
            start = stop
        self._allocate(widest)
        items, gains = np.empty((runs, self.most), np.int64), np.empty((runs, self.most))
        is_short, path_of_run = np.empty(runs, np.uint8), np.empty(runs, np.int64)
        self.path_items, self.path_gains, self.is_short, self.path_of_run = items, gains, is_short, path_of_run
        self.path_problems = problems = np.empty(runs, np.int64)
        with nogil:
            start = 0
            while start < runs:
                stop = self._end_of_wave(start) if by_problem else runs
                self._open(start, stop)
                while not self.is_stopped and self._round(stop - start):
                    if self.work > WORK_PER_LOOK or not by_problem:
                        self.work = 0
                        with gil:
                            self.is_stopped = watch(self.queries - told)
                        told = self.queries
                self._close(stop - start)
                start = stop
        found = slice(self.path_count)
        return problems[found], items[found], gains[found], is_short[found].view(bool), path_of_run

    cdef int64_t _end_of_wave(self, int64_t start) noexcept nogil:
        cdef int64_t stop = start + 1
        while stop < self.kinds.shape[0] and self.problems[self.kinds[stop]] == self.problems[self.kinds[start]]:
            stop += 1
        return stop

    cdef int _allocate(self, int64_t lanes) except -1:
        """Pages cost nothing until they are used."""
        cdef int64_t rankings = min(lanes, self.problems.shape[0])
        self.most_asks = min(self.most_asks, lanes * (self.pool + 1))
        self.lanes = <Lane*>_reserved(lanes, sizeof(Lane))
        self.rankings = <Ranking*>_reserved(rankings, sizeof(Ranking))
        self.ranked = <Ranked*>_reserved(rankings * self.pool, sizeof(Ranked))
        self.entries = <Entry*>_reserved(lanes * (self.pool + self.most), sizeof(Entry))
        self.closed = <uint8_t*>_reserved(lanes * self.pool, 1)
        self.ask_lanes = <int64_t*>_reserved(self.most_asks, sizeof(int64_t))
        self.ask_items = <int64_t*>_reserved(self.most_asks, sizeof(int64_t))
        self.ask_entries = <Entry*>_reserved(self.most_asks, sizeof(Entry))
        self.answers = <double*>_reserved(self.most_asks, sizeof(double))
        self.positions = <int64_t*>_reserved(self.pool + FAN, sizeof(int64_t))
        return 0

    cdef void _open(self, int64_t start, int64_t stop) noexcept nogil:
        """Start a lane for each kind of the wave. Neighbouring kinds that score alike share a ranking."""
        cdef int64_t run, kind, ban, ranking = -1
        cdef Lane* lane = NULL
        self.first_run = start
        self.state.retire_before(start)
        memset(self.lanes, 0, (stop - start) * sizeof(Lane))
        for run in range(start, stop):
            kind = self.kinds[run]
            if run == start or kind != lane.kind:
                if run == start or not self._score_alike(kind, lane.kind):
                    ranking += 1
                    self._rank(kind, &self.rankings[ranking], self.ranked + ranking * self.pool)
                lane = &self.lanes[run - start]
                lane.kind = kind
                lane.leader.size = -1
                lane.ranking = &self.rankings[ranking]
                lane.costs = &self.costs[min(self.problems[kind], self.costs.shape[0] - 1), 0]
                self._house(lane, run)
                memset(lane.closed, 0, self.pool)
                for ban in range(self.banned.shape[1]):
                    if self.banned[kind, ban] >= 0:
                        lane.closed[self.banned[kind, ban]] = True
            lane.end = run + 1

    cdef void _house(self, Lane* lane, int64_t run) noexcept nogil:
        """Give the lane the memory that belongs to this run."""
        lane.first = run
        lane.heap = self.entries + (run - self.first_run) * (self.pool + self.most)
        lane.taken = lane.heap + self.pool
        lane.closed = self.closed + (run - self.first_run) * self.pool

    cdef bint _score_alike(self, int64_t one, int64_t other) noexcept nogil:
        return (
            self.problems[one] == self.problems[other]
            and self.exponents[one] == self.exponents[other]
            and self.prices[one] == self.prices[other]
        )

    cdef const double* _first_gains(self, int64_t kind) noexcept nogil:
        return &self.first_gains[self.problems[kind], 0]

    cdef void _rank(self, int64_t kind, Ranking* ranking, Ranked* entries) noexcept nogil:
        cdef const double* gains = self._first_gains(kind)
        cdef const double* costs = &self.costs[min(self.problems[kind], self.costs.shape[0] - 1), 0]
        cdef int64_t place, length = 0
        for place in range(self.pool):
            if gains[place] > 0:
                entries[length].entry = Entry(self._key(kind, gains[place], costs[place]), gains[place], place, 0)
                entries[length].cost = costs[place]
                length += 1
        ranking.entries = entries
        ranking.length = ranking.pivots[0] = length
        ranking.done = ranking.depth = 0
        self.work += QUEUE_COST * self.pool

    cdef inline int64_t _key(self, int64_t kind, double gain, double cost) noexcept nogil:
        if self.exponents[kind] == 1:
            gain /= max(cost, _FREE)
        elif self.exponents[kind] != 0:
            gain /= pow(max(cost, _FREE), self.exponents[kind])
        return key_of(gain - self.prices[kind] * cost)

    cdef void _close(self, int64_t lanes) noexcept nogil:
        """Write down the wave's paths."""
        cdef int64_t number, step, run
        cdef Lane* lane
        for number in range(lanes):
            lane = &self.lanes[number]
            if lane.end == UNUSED:
                continue
            for step in range(self.most):
                self.path_items[self.path_count, step] = self.items[lane.taken[step].place] if step < lane.size else -1
                self.path_gains[self.path_count, step] = lane.taken[step].gain if step < lane.size else 0
            for run in range(lane.first, lane.end):
                self.path_of_run[run] = self.path_count
            self.is_short[self.path_count] = self.tracker.is_short(lane.first)
            self.path_problems[self.path_count] = self.problems[lane.kind]
            self.path_count += 1

    cdef int _round(self, int64_t lanes) except -1 nogil:
        """Give each lane its turn, and compute what they ask for. Return whether there was anything."""
        cdef int64_t number, pair, live = 0
        cdef Lane* lane
        for number in range(lanes):
            live += self.lanes[number].end != UNUSED and not self.lanes[number].is_done
        cdef int64_t first_batch = max(self.state.least_batch // max(live, 1), 1)
        self.ask_count = 0
        for number in range(lanes):  # a child comes after its parent, and so has its turn in the same round
            lane = &self.lanes[number]
            if lane.end != UNUSED and not lane.is_done and self.ask_count < self.most_asks:
                if not self._follow_script(lane):
                    self._take_turn(lane, first_batch)
        if not self.ask_count:
            return False
        self.tracker.settle()
        self.state.compute(Pairs(self.ask_lanes, self.ask_items, self.answers, self.ask_count), 1)
        for pair in range(self.ask_count):
            lane = &self.lanes[self.ask_lanes[pair] - self.first_run]
            self._take_in(lane, self.ask_entries[pair], self.answers[pair])
        if self.scripts.shape[1]:
            self.tracker.settle()
        self.queries += self.ask_count
        self.work += self.ask_count * (self.state.cost + QUEUE_COST)
        return True

    cdef inline void _ask(self, Lane* lane, Entry entry) noexcept nogil:
        self.ask_lanes[self.ask_count] = lane.first
        self.ask_items[self.ask_count] = self.items[entry.place]
        self.ask_entries[self.ask_count] = entry
        self.answers[self.ask_count] = 0
        self.ask_count += 1

    cdef inline int _take_in(self, Lane* lane, Entry entry, double gain) except -1 nogil:
        """Queue an item with its fresh gain, or add it if it is scripted."""
        if not isfinite(gain):
            with gil:
                raise ValueError(NOT_FINITE)
        self.rise = max(self.rise, gain - entry.gain)
        entry.gain = gain
        entry.size = lane.size
        if lane.scripted < self.scripts.shape[1]:
            lane.scripted += 1
            if gain > 0 or self.tracker.needs(lane.first, entry.place):
                self._add(lane, entry)
        elif gain > 0 or lane.is_completing:
            entry.key = key_of(gain) if lane.is_completing else self._key(lane.kind, gain, lane.costs[entry.place])
            lift(lane.heap, lane.heaped, entry)
            lane.heaped += 1
            if lane.leader.size != lane.size or precedes(&entry, &lane.leader):
                lane.leader = entry
        return 0

    cdef bint _follow_script(self, Lane* lane) noexcept nogil:
        """Ask for the gain of the lane's next scripted item that may join, if there is one."""
        cdef int64_t place
        while lane.scripted < self.scripts.shape[1] and lane.size < self.most:
            place = self.scripts[lane.kind, lane.scripted]
            if place >= 0 and self._is_open(lane, place) and self.tracker.confirms(lane.first, place):
                self._ask(lane, Entry(0, INFINITY, place, 0))
                return True
            lane.scripted += 1
        return False

    cdef int _take_turn(self, Lane* lane, int64_t first_batch) except -1 nogil:
        """Add the lane's top item if its gain is fresh, and ask for the stale gains that could decide the next one."""
        cdef int64_t asked = self._ask_in_bulk(lane)
        cdef const Entry* best
        cdef Entry top
        while self.ask_count < self.most_asks and asked < max(lane.batch, first_batch):
            best = self._best(lane) if lane.size < self.most else NULL
            if best == NULL:
                if lane.size < self.most and not asked and self._start_completing(lane):
                    continue
                lane.is_done = not asked
                break
            top = best[0]
            if top.size != lane.size:
                self._ask(lane, top)
                asked += 1
            elif asked:  # an item that is being refreshed may still beat this one
                break
            elif self.tracker.confirms(lane.first, top.place):
                self._part(lane, top)
                self._add(lane, top)
                self.work += MEMBER_COST * lane.size
                lane.batch //= BATCH_SHRINKS
            _remove(lane, best)
        lane.batch = max(lane.batch, min(BATCH_GROWS * asked, asked + asked // 2 + BATCH_GROWS * first_batch))
        return 0

    cdef int64_t _ask_in_bulk(self, Lane* lane) noexcept nogil:
        """Ask for a batch of the stale gains that are ahead of the leader, and return how many.

        Popping them in order would take longer than computing cheap gains. Most lie low, where removing them is quick.
        """
        if lane.batch < LEAST_BULK or lane.leader.size != lane.size or self.state.cost > MOST_BULK_COST:
            return 0
        cdef int64_t listed, before = self.ask_count, most = min(lane.batch, self.most_asks - before)
        cdef const Entry* entry
        for listed in reversed(range(list_ahead(lane.heap, lane.heaped, &lane.leader, self.positions, most))):
            entry = &lane.heap[self.positions[listed]]
            if self._is_wanted(lane, entry, lane.costs[entry.place]):
                self._ask(lane, entry[0])
            lane.heaped -= 1
            remove(lane.heap, self.positions[listed], lane.heaped)
        return self.ask_count - before

    cdef inline bint _is_open(self, Lane* lane, int64_t place) noexcept nogil:
        return not lane.closed[place] and self.tracker.allows(lane.first, place)

    cdef inline bint _is_wanted(self, Lane* lane, const Entry* entry, double cost) noexcept nogil:
        if lane.is_completing:
            return self.tracker.needs(lane.first, entry.place) and self._is_open(lane, entry.place)
        return entry.gain >= self.thresholds[lane.first] * cost and self._is_open(lane, entry.place)

    cdef const Entry* _best(self, Lane* lane) noexcept nogil:
        """The best item that the lane wants: its ranking's next, or its heap's top. Those before it stay out."""
        cdef Ranking* ranking = lane.ranking
        cdef Ranked* following
        cdef int64_t dropped = 0
        while True:
            while lane.cursor < ranking.length:
                if lane.cursor == ranking.done:
                    sort_more(ranking)
                following = &ranking.entries[lane.cursor]
                if lane.heaped and not precedes(&following.entry, &lane.heap[0]):
                    break
                if self._is_wanted(lane, &following.entry, following.cost):
                    return &following.entry
                lane.cursor += 1
            if not lane.heaped:
                return NULL
            if self._is_wanted(lane, lane.heap, lane.costs[lane.heap[0].place]):
                return lane.heap
            _remove(lane, lane.heap)
            dropped += 1
            if dropped * POP_COST > lane.heaped:
                self._drop_unwanted(lane)

    cdef void _drop_unwanted(self, Lane* lane) noexcept nogil:
        """From the whole heap in one pass. A full group or a spent budget rules out many items at once."""
        cdef int64_t position, length = lane.heaped
        lane.heaped = 0
        for position in range(length):
            if self._is_wanted(lane, &lane.heap[position], lane.costs[lane.heap[position].place]):
                lift(lane.heap, lane.heaped, lane.heap[position])
                lane.heaped += 1

    cdef bint _start_completing(self, Lane* lane) noexcept nogil:
        """Queue the needed items again, by gain, if the lane is short and has not already done so at this size."""
        cdef const double* gains = self._first_gains(lane.kind)
        cdef int64_t place
        if not self.tracker.is_short(lane.first) or (lane.is_completing and lane.requeued_at == lane.size):
            return False
        lane.is_completing = True
        lane.requeued_at = lane.size
        for place in range(self.pool):
            if gains[place] > -INFINITY and self.tracker.needs(lane.first, place):
                lift(lane.heap, lane.heaped, Entry(key_of(gains[place]), gains[place], place, 0))
                lane.heaped += 1
        return True

    cdef int _add(self, Lane* lane, Entry entry) except -1 nogil:
        self.state.add(lane.first, self.items[entry.place])
        self.tracker.add(lane.first, entry.place)
        lane.closed[entry.place] = True
        lane.taken[lane.size] = entry
        lane.size += 1
        self.adds += 1
        return 0

    cdef int _part(self, Lane* lane, Entry entry) except -1 nogil:
        """Hand the runs for whose higher thresholds the item is too dear to a copy of the lane."""
        cdef int64_t run = lane.first + 1
        while run < lane.end and entry.gain >= self.thresholds[run] * lane.costs[entry.place]:
            run += 1
        if run == lane.end or lane.is_completing:
            return 0
        cdef Lane* child = &self.lanes[run - self.first_run]
        child[0] = lane[0]
        self._house(child, run)
        memcpy(child.heap, lane.heap, lane.heaped * sizeof(Entry))
        memcpy(child.taken, lane.taken, lane.size * sizeof(Entry))
        memcpy(child.closed, lane.closed, self.pool)
        lane.end = run
        self.state.copy(run, lane.first)
        return self.tracker.copy(run, lane.first)


cdef inline void _remove(Lane* lane, const Entry* best) noexcept nogil:
    if best == lane.heap:
        lane.heaped -= 1
        remove(lane.heap, 0, lane.heaped)
    else:
        lane.cursor += 1


cdef void* _reserved(int64_t count, int64_t size) except NULL:
    cdef void* memory = malloc((count + 1) * size)
    if memory == NULL:
        raise MemoryError
    return memory
