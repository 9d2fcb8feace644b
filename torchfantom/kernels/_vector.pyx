"""Chooses the vector loops that suit this processor."""

import torch


cdef extern from "vector.h":
    enum:
        BASELINE, AVX2, AVX512

    const Loops* loops_for(int instruction_set)


INSTRUCTION_SET = torch.backends.cpu.get_cpu_capability()
cdef const Loops* _chosen = loops_for({"AVX2": AVX2, "AVX512": AVX512}.get(INSTRUCTION_SET, BASELINE))


cdef const Loops* loops_of(int64_t itemsize) noexcept nogil:
    """For floats or for doubles."""
    return &_chosen[1 if itemsize == sizeof(double) else 0]
