"""gain(S, (q, j)) = α_q · (Σ_i (g(x_qi + w_ij) − g(x_qi)) − g(x_qj)), where x is the influence of S on each user."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from torchfantom.kernels._vector cimport ADD, copy_row, curve_at, data_of, number_at, store_at
from torchfantom.matrices._rows cimport Rows
from torchfantom.terms._grow cimport Gains, Pairs


cdef class InfluenceGains(Gains):
    cdef Rows reach  # sparse, [users, the users whom each influences]
    cdef int summand, curve
    cdef const double[::1] prices  # [products]
    cdef object array
    cdef char* influence  # [lanes, products, users]; infinite for owners
    cdef int64_t users, product_bytes

    def __init__(self, Rows reach, int summand, int curve, prices, influence, int64_t cost):
        self.reach = reach
        self.summand = summand
        self.curve = curve
        self.prices = prices
        self.array = influence
        self.influence = data_of(influence)
        self.users = influence.shape[2]
        self.product_bytes = self.users * influence.itemsize
        self.cost = cost
        self.least_batch = 1

    cdef char* of_product(self, int64_t lane, int64_t product) noexcept nogil:
        return self.influence + (lane * self.prices.shape[0] + product) * self.product_bytes

    cdef int add_gains(self, Pairs pairs, double weight) except -1 nogil:
        cdef int64_t pair, product, user
        cdef char* influence
        cdef double rise, forgone
        for pair in range(pairs.count):
            product = pairs.items[pair] // self.users
            user = pairs.items[pair] % self.users
            influence = self.of_product(pairs.lanes[pair], product)
            rise = self.reach.loops.sparse_sum(self.summand, self.reach.row(user), influence, NULL)
            forgone = curve_at(self.curve, number_at(influence, user, self.reach.itemsize))
            pairs.gains[pair] += weight * self.prices[product] * (rise - forgone)
        return 0

    cdef int add(self, int64_t lane, int64_t item) except -1 nogil:
        cdef char* influence = self.of_product(lane, item // self.users)
        self.reach.loops.fold(ADD, self.reach.row(item % self.users), influence)
        store_at(influence, item % self.users, self.reach.itemsize, INFINITY)
        return 0

    cdef int copy(self, int64_t child, int64_t parent) except -1 nogil:
        copy_row(self.influence, child, parent, self.prices.shape[0] * self.product_bytes)
        return 0
