"""The hot loops: in plain torch, in Triton for CUDA, and in C for the CPU."""
