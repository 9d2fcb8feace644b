"""Turn SNAP's YouTube network into the weighted graph of the users in its top 5,000 communities.

Edge weights are drawn from U(0, 1) with a seed. A user's cost is 1 − exp(−0.2 d), where d is the sum of their edge
weights divided by the largest such sum.
"""

import argparse
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import storage
from archives import FETCH_AGAIN, File, find, search
from downloads import download
from scripting import at_least, run
from storage import Arrays
from text_tables import FIX_LINE, all_lines, as_id, content_lines, numeric_blocks, quote, title_end, uncommented

URL = "https://snap.stanford.edu/data/bigdata/communities"
COMMUNITIES = "com-youtube.top5000.cmty.txt"
EDGES = ("com-youtube.ungraph.txt", "com-youtube.top5000.ungraph.txt")  # the whole network, or the part needed
OUTPUT = Path("youtube/graph.npz")
TOP = 5000
COST_RATE = 0.2
_HEADER_LINES = 100


def read_communities(file: File, top: int = TOP) -> list[np.ndarray]:
    """The user ids of the first `top` communities, which the file lists one to a line."""
    if _announced_edges(file):
        raise file.error(1, "this is an edge list", f"give {COMMUNITIES} as the community file")
    communities, number = [], 1
    for number, line in content_lines(file, title_end(file)):
        members = []
        for word in uncommented(line).split():
            if (member := as_id(word.strip('"'))) is None:
                cause = f"expected user ids separated by tabs or spaces, found {quote(word)}"
                raise file.error(number, cause, "correct the line, or check that this is the community file")
            members.append(member)
        communities.append(np.unique(np.array(members, np.int64)))
    if not communities:
        raise file.error(number, "the file lists no communities", FETCH_AGAIN)
    if len(communities) < top:
        cause = f"the file ends after {len(communities):,} of {top:,} communities"
        raise file.error(number, cause, f"download it again, or pass --top {len(communities)} if that is all there is")
    return communities[:top]


def read_edges(file: File, user_ids: np.ndarray) -> np.ndarray:
    """The edges among `user_ids` as pairs of ids `[edges, 2]`."""
    blocks, count, last = [], 0, 1
    pair = np.dtype([("ends", "i8", 2)])
    for numbers, rows in numeric_blocks(file, pair, "the ids of two users", after=title_end(file)):
        ends = rows["ends"]
        for row in np.flatnonzero((ends < 0).any(axis=1))[:1]:
            raise file.error(numbers[row], f"the user id {ends[row].min()} is negative", FIX_LINE)
        blocks.append(ends[np.isin(ends, user_ids).all(axis=1) & (ends[:, 0] != ends[:, 1])])
        count, last = count + len(ends), numbers[-1]
    if count < (announced := _announced_edges(file)):
        cause = f"the file ends after {count:,} of the {announced:,} edges that its header announces"
        raise file.error(last, cause, "download it again, or correct the header if you cut it on purpose")
    if not any(map(len, blocks)):
        raise file.error(last, "no edge joins two members of the communities", "use two files of the same network")
    return np.concatenate(blocks)


def _announced_edges(file: File) -> int:
    """The count in SNAP's comment `# Nodes: … Edges: …`, or 0."""
    first = next((number for number, _ in content_lines(file, title_end(file))), _HEADER_LINES)
    comments = (line for _, line in islice(all_lines(file), first - 1))
    found = re.search(r"Nodes:\s*\d+\s+Edges:\s*(\d+)", "".join(comments))
    return int(found[1]) if found else 0


def convert(communities: Sequence[np.ndarray], edges: np.ndarray, seed: int = 0) -> Arrays:
    """The arrays of graph.npz, from communities and the edges among their members, both in SNAP's ids."""
    members = np.concatenate(communities)
    user_ids, first_listed, users = np.unique(members, return_index=True, return_inverse=True)
    community = np.repeat(np.arange(len(communities)), [len(group) for group in communities])
    # Sorting first makes the weights independent of the order and direction in which the file lists the edges.
    edges = np.unique(np.sort(np.searchsorted(user_ids, edges), axis=1), axis=0)
    weights = np.random.default_rng(seed).random(len(edges))
    degree = np.bincount(edges.ravel(), np.repeat(weights, 2), minlength=len(user_ids))
    return {
        "user_ids": user_ids,
        "edges": edges,
        "weights": weights,
        "costs": -np.expm1(-COST_RATE * degree / degree.max()),
        "community": community[first_listed],
        "memberships": np.column_stack([users, community]),
    }


def read(communities_file: File, edges_file: File, *, top: int = TOP, seed: int = 0) -> Arrays:
    communities = read_communities(communities_file, top)
    return convert(communities, read_edges(edges_file, np.unique(np.concatenate(communities))), seed)


def adjacency(arrays: Arrays) -> sp.csr_array:
    """The symmetric matrix of weights, `[users, users]`."""
    users = len(arrays["user_ids"])
    upper = sp.csr_array((arrays["weights"], tuple(arrays["edges"].T)), shape=(users, users))
    return upper + upper.T


def load(folder: Path) -> Arrays | None:
    """The arrays of graph.npz, from that file or else the published files in `folder`; None if it has neither."""
    path = folder / OUTPUT.name
    if path.is_file():
        required = ["user_ids", "edges", "weights", "costs", "community"]
        return storage.load(path, required, "make it again with `python datasets/youtube.py`")
    if communities := search(folder, COMMUNITIES):
        return read(communities, find(folder, *EDGES))
    return None


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("source", nargs="?", type=Path, metavar="SOURCE", help="a folder or zip with SNAP's files (default: download)")
    add("--edges", type=Path, metavar="FILE", help=f"read this in place of the source's {EDGES[0]}")
    add("--communities", type=Path, metavar="FILE", help=f"read this in place of the source's {COMMUNITIES}")
    add("--url", default=URL, help="the web folder to download the two .gz files from (default: SNAP's)")
    add("--top", type=at_least(1), default=TOP, metavar="N", help="use the first N communities (default: %(default)s)")
    add("--seed", type=at_least(0), default=0, help="seed of the edge weights (default: %(default)s)")
    add("--out", type=Path, default="data" / OUTPUT, metavar="FILE", help="default: %(default)s")
    args = parser.parse_args(argv)
    if not args.source and bool(args.edges) != bool(args.communities):
        parser.error("give both --edges and --communities, or a SOURCE that holds the other file")

    def locate(given: Path | None, *names: str) -> File:
        if given:
            return File(given)
        if args.source:
            return find(args.source, *names)
        return File(download(f"{args.url.rstrip('/')}/{names[0]}.gz", args.out.parent))

    storage.check_output(args.out)
    arrays = read(locate(args.communities, COMMUNITIES), locate(args.edges, *EDGES), top=args.top, seed=args.seed)
    storage.save(args.out, arrays)
    print(
        f"wrote {args.out}: {len(arrays['user_ids']):,} users, {len(arrays['edges']):,} edges, {args.top:,} communities"
    )


if __name__ == "__main__":
    run(main)
