"""The one batched greedy loop. It knows no particular objective.

A lane is one partial solution. The objective's state has a row for each lane and lives on the device, where all gains
are computed. Which gains are worth computing next is scalar work, and is decided by compiled code on the host.
"""
