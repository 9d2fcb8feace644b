"""Greedy runs. It knows no particular term or rule.

A lane is one partial solution, and a run is the recipe that grows it. Old gains bound new ones, so only the gains
that can matter are computed. `tensor_loop` does that on any device. `heaps` makes the same choices in compiled code.
"""
