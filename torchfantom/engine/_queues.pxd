# A lane's candidates, best first: a ranking by first gains that lanes share, and a heap of later gains for each.
# Ties go to the lowest place in the pool.

from libc.stdint cimport INT64_MAX, int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from torchfantom.kernels._vector cimport prefetch


cdef enum:
    FAN = 4  # children of an entry of the heap, which is then half as deep as with two
    FEW = 12  # entries that are sorted at once
    CACHED = 1 << 15  # entries of a heap that stays in the cache
    MOST_PIVOTS = 64


ctypedef struct Entry:
    int64_t key  # of its score
    double gain  # as it was when the lane held `size` items; it bounds all later ones
    int32_t place
    int32_t size


ctypedef struct Ranked:
    Entry entry
    double cost


ctypedef struct Ranking:  # sorted only as far as it is read, by incremental quicksort
    Ranked* entries
    int64_t length
    int64_t done  # so many are in their final order
    int64_t depth
    int64_t[MOST_PIVOTS] pivots  # descending: all entries before such a position precede all from it on


cdef inline int64_t key_of(double score) noexcept nogil:
    """An integer that is ordered as the score is. Integers compare in a fraction of the time."""
    cdef int64_t bits
    memcpy(&bits, &score, sizeof(double))
    return bits if bits >= 0 else -(bits & INT64_MAX)


cdef inline bint precedes(const Entry* one, const Entry* other) noexcept nogil:
    return one.key + (one.place < other.place) > other.key


cdef inline void lift(Entry* heap, int64_t hole, Entry entry) noexcept nogil:
    """Put the entry into the hole, or as far above it as it belongs. With the heap's length, this is a push."""
    while hole and precedes(&entry, &heap[(hole - 1) // FAN]):
        heap[hole] = heap[(hole - 1) // FAN]
        hole = (hole - 1) // FAN
    heap[hole] = entry


cdef inline int64_t first_of(const Entry* heap, int64_t one, int64_t other) noexcept nogil:
    return one + ((other - one) & -<int64_t>precedes(&heap[other], &heap[one]))


cdef inline int64_t list_ahead(
    const Entry* heap, int64_t length, const Entry* bar, int64_t* positions, int64_t most
) noexcept nogil:
    """List in ascending order up to `most` positions whose entries precede the bar. The list needs FAN spare places."""
    cdef int64_t child, first, visited = 0, count = length > 0 and precedes(heap, bar)
    positions[0] = 0
    while visited < count < most:
        first = FAN * positions[visited] + 1
        for child in range(first, min(first + FAN, length)):  # without a branch
            positions[count] = child
            count += precedes(&heap[child], bar)
        visited += 1
    return min(count, most)


cdef inline void remove(Entry* heap, int64_t hole, int64_t length) noexcept nogil:
    """Leave `length` entries. The hole sinks to a leaf, without a branch, and takes in the last entry."""
    cdef int64_t child = FAN * hole + 1, other
    while child + FAN <= length:
        if length > CACHED:
            prefetch(&heap[FAN * child + 1], FAN * FAN * sizeof(Entry))
        other = child + 2 + precedes(&heap[child + 3], &heap[child + 2])
        child = first_of(heap, child + precedes(&heap[child + 1], &heap[child]), other)
        heap[hole] = heap[child]
        hole = child
        child = FAN * child + 1
    if child < length:
        for other in range(child + 1, length):
            child = first_of(heap, child, other)
        heap[hole] = heap[child]
        hole = child
    lift(heap, hole, heap[length])


cdef inline void sort_more(Ranking* ranking) noexcept nogil:
    """Bring at least one more entry into its final order."""
    cdef Ranked* entries = ranking.entries
    cdef int64_t start = ranking.done, stop = ranking.pivots[ranking.depth]
    while stop - start > FEW:
        stop = start + partition(entries + start, stop - start)
        ranking.depth = min(ranking.depth + 1, MOST_PIVOTS - 1)
        ranking.pivots[ranking.depth] = stop
    sort_few(entries + start, stop - start)
    ranking.done = stop
    ranking.depth -= 1


cdef inline void sort_few(Ranked* entries, int64_t length) noexcept nogil:
    """Each goes behind as many as precede it. Counting those takes no branch."""
    cdef Ranked[FEW] unsorted
    cdef int64_t place, other, rank
    memcpy(unsorted, entries, length * sizeof(Ranked))
    for place in range(length):
        rank = 0
        for other in range(length):
            rank += precedes(&unsorted[other].entry, &unsorted[place].entry)
        entries[rank] = unsorted[place]


cdef inline int64_t partition(Ranked* entries, int64_t length) noexcept nogil:
    """Put the entries that precede the median of a few before the others, and return their number, which is above 0."""
    cdef uint64_t scattered = <uint64_t>length * 0x9E3779B97F4A7C15ULL >> 32  # so no pattern makes all pivots poor
    cdef int64_t third = length // 3, shift = scattered % third, place, count = 0
    cdef Entry low = entries[shift].entry, pivot = entries[third + shift].entry, high = entries[2 * third + shift].entry
    cdef Ranked moved
    cdef bint goes_before
    if precedes(&high, &low):
        low, high = high, low
    if precedes(&pivot, &low):
        pivot = low
    elif precedes(&high, &pivot):
        pivot = high
    for place in range(length):  # without a branch
        goes_before = precedes(&entries[place].entry, &pivot)
        moved = entries[place]
        entries[place] = entries[count]
        entries[count] = moved
        count += goes_before
    return count
