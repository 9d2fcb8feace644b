"""gain(S, (q, j)) = α_q · (Σ_i (g(x_qi + w_ij) − g(x_qi)) − g(x_qj)), where x is the influence of S on each user."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from torchfantom.kernels._vector cimport ADD, curve_at, number_at, store_at
from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Pairs
from torchfantom.terms.rowsum._gains cimport LevelGains


cdef class InfluenceGains(LevelGains):
    """The rows are sparse: the users whom each influences. The levels are x, which is infinite for owners."""

    cdef int summand, curve
    cdef const double[::1] prices  # [products]
    cdef int64_t users

    def __init__(self, Rows reach, int summand, int curve, prices, influence, int64_t cost):
        """`influence` is `[lanes, products, users]`."""
        LevelGains.__init__(self, reach, influence.reshape(len(influence), len(prices) * influence.shape[2]), cost)
        self.summand = summand
        self.curve = curve
        self.prices = prices
        self.users = influence.shape[2]

    cdef char* of_product(self, int64_t lane, int64_t product) noexcept nogil:
        return self.levels + lane * self.lane_bytes + product * self.users * self.rows.itemsize

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair, product, user
        cdef char* influence
        cdef double rise, forgone
        for pair in range(pairs.count):
            product = pairs.items[pair] // self.users
            user = pairs.items[pair] % self.users
            influence = self.of_product(pairs.lanes[pair], product)
            rise = self.rows.loops.sparse_sum(self.summand, self.rows.row(user), influence, NULL)
            forgone = curve_at(self.curve, number_at(influence, user, self.rows.itemsize))
            pairs.gains[pair] += weight * self.prices[product] * (rise - forgone)
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        cdef char* influence = self.of_product(lane, item // self.users)
        self.rows.loops.fold(ADD, self.rows.row(item % self.users), influence)
        store_at(influence, item % self.users, self.rows.itemsize, INFINITY)
        return 0
