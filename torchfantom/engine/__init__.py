"""Greedy runs, on two engines that make the same choices. Neither knows any particular objective.

A lane is one partial solution. The lazy engine computes only the gains that can matter, and decides which in compiled
code on the host. The sweep computes all of them at each step, and stays on the device.
"""
