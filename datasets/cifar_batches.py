"""Decoding one CIFAR-10 batch, of the binary or the Python version.

The Python version is a pickle, and a pickle can call any function. The reader here calls none: the few NumPy names
that a batch mentions are given inert stand-ins that only hold the bytes, and any other name is refused.
"""

import io
import pickle
from typing import Any

import numpy as np
from archives import FETCH_AGAIN
from scripting import DataError

CLASSES = 10
SIDE = 32
IMAGE_BYTES = 3 * SIDE * SIDE


def decode(name: str, content: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The images `[n, 32, 32, 3]` and labels `[n]` in the batch file `name`."""
    planes, labels = _binary(name, content) if name.removesuffix(".gz").endswith(".bin") else _pickled(name, content)
    if not len(labels):
        raise DataError(f"{name}: holds no images; {FETCH_AGAIN}")
    for image in np.flatnonzero((labels < 0) | (labels >= CLASSES))[:1]:
        raise DataError(f"{name}, image {image + 1}: label {labels[image]} is not 0 to 9; check that this is CIFAR-10")
    return planes.reshape(-1, 3, SIDE, SIDE).transpose(0, 2, 3, 1), labels.astype(np.int64)


def _binary(name: str, content: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Each record is a label byte and then the red, green and blue planes."""
    count, rest = divmod(len(content), 1 + IMAGE_BYTES)
    if rest:
        cause = f"the file ends after {rest:,} of this image's {1 + IMAGE_BYTES:,} bytes"
        raise DataError(f"{name}, image {count + 1}: {cause}; {FETCH_AGAIN}")
    records = np.frombuffer(content, np.uint8).reshape(count, 1 + IMAGE_BYTES)
    return records[:, 1:], records[:, 0]


def _pickled(name: str, content: bytes) -> tuple[np.ndarray, np.ndarray]:
    try:
        batch = _BatchUnpickler(io.BytesIO(content), encoding="bytes").load()
        batch = {key.decode() if isinstance(key, bytes) else key: value for key, value in batch.items()}
        _, shape, _, column_major, pixels = batch["data"].state
        labels = np.array(batch["labels"], np.int64)
        if labels.ndim != 1 or shape != (len(labels), IMAGE_BYTES):
            raise ValueError(f"{labels.size} labels for data of shape {shape}")
        return np.frombuffer(pixels, np.uint8).reshape(shape, order="F" if column_major else "C"), labels
    except Exception as error:  # pickle documents no closed list of what damaged input raises
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise DataError(f"{name}: is cut short or is not a CIFAR-10 batch ({cause}); {FETCH_AGAIN}") from None


class _Inert:
    """Takes the place of a NumPy array or dtype, and keeps the state that the pickle gives it."""

    def __init__(self, *arguments: object) -> None:
        self.state: object = None

    def __setstate__(self, state: object) -> None:
        self.state = state


class _BatchUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in ("_reconstruct", "ndarray", "dtype"):
            return _Inert
        if (module, name) == ("_codecs", "encode"):  # how Python 3 spells bytes in the protocol of these files
            return lambda text, encoding: text.encode("latin-1")
        raise pickle.UnpicklingError(f"refusing to call {module}.{name}")
