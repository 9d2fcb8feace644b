"""Find a Hugging Face model's folder, by its name or its path. No code that comes with a model is fetched or run."""

import hashlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from pathlib import Path
from typing import NamedTuple

import torch

from torchfantom.inputs.models import DEFAULT_MODEL, DEFAULT_TEXT_MODEL
from torchfantom.runtime.extras import import_extra
from torchfantom.runtime.progress import is_shown

NEEDS_OWN_CODE = "needs code of its own, which is never run"

_SETTINGS = ["*.json", "*.txt", "*.model"]
_SAFETENSORS = ["model.safetensors", "model-*.safetensors", "*/model.safetensors"]
_STATE_DICTS = ["pytorch_model*.bin", "*/pytorch_model.bin"]  # which the libraries read with `weights_only`
_REFUSALS = (401, 403, 404)  # HTTP statuses


class Medium(NamedTuple):
    """What a model embeds, and so what a message advises."""

    name: str
    extra: str
    example: str
    without_download: str


IMAGES = Medium("images", "vision", DEFAULT_MODEL, "use --model pixels")
TEXT = Medium("text", "text", DEFAULT_TEXT_MODEL, "give ready vectors with --embedding")


class HubModel:
    """A local folder, or else the hub's latest revision. Without a network, the revision that was fetched last.

    Its `fingerprint` changes whenever its files do.
    """

    def __init__(self, name: str, medium: Medium) -> None:
        self.name = name
        self.medium = medium
        self.folder = Path(os.path.expanduser(name))
        if self.folder.is_dir():
            self.fingerprint = _stamp(self.folder)
        elif name.startswith((".", "~")) or self.folder.is_absolute() or self.folder.exists():
            raise FileNotFoundError(f"model {name!r} is not a folder. Give the one that holds the model's config.json.")
        elif "/" not in name:
            raise ValueError(f"model {name!r} is not a folder. Give one, or a Hugging Face name as owner/name.")
        else:
            self.folder = _download(name, medium)
            self.fingerprint = f"{name}@{self.folder.name}"  # a snapshot's folder is named for its commit

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Keep the libraries quiet and off the user's random state, and turn their failures into one message."""
        try:
            with _quiet(), torch.random.fork_rng(devices=[]):
                yield
        except MemoryError:
            raise
        except Exception as error:  # each library has errors of its own
            cause = str(error).strip().partition("\n")[0].partition(". ")[0]
            problem = f"could not be loaded for {self.medium.name} ({cause})"
            raise self.refusal(NEEDS_OWN_CODE if "trust_remote_code" in str(error) else problem) from error

    def refusal(self, problem: str) -> ValueError:
        return ValueError(f"model {self.name!r} {problem}. Try one such as {self.medium.example}.")


def _download(name: str, medium: Medium) -> Path:
    hub = import_extra("huggingface_hub", medium.extra, f"model {name!r}")
    try:
        with _quiet():
            folder = Path(hub.snapshot_download(name, allow_patterns=_SETTINGS + _SAFETENSORS))
            if not any(folder.rglob("*.safetensors")):
                folder = Path(hub.snapshot_download(name, allow_patterns=_SETTINGS + _STATE_DICTS))
            return folder
    except Exception as error:  # the name, the network or the disk
        responses = (getattr(failure, "response", None) for failure in (error, error.__cause__))
        is_refused = any(getattr(response, "status_code", None) in _REFUSALS for response in responses)
        if is_refused or isinstance(error, hub.errors.HFValidationError):
            raise ValueError(
                f"model {name!r} is not a folder, and Hugging Face gives out no model of that name. "
                "Check its spelling, as owner/name. For a private or gated model, set HF_TOKEN."
            ) from error
        cause = getattr(error, "strerror", None) or "Hugging Face cannot be reached"
        raise OSError(
            f"could not download model {name!r} ({cause}). Fetch it another way and give its folder as the model, "
            f"or {medium.without_download}."
        ) from error


def _stamp(folder: Path) -> str:
    """A digest of the names, sizes and times of the files."""
    digest = hashlib.sha256(os.fsencode(folder.resolve()))
    for pattern in _SETTINGS + _SAFETENSORS + _STATE_DICTS:
        for file in sorted(folder.rglob(pattern)):
            status = file.stat()
            facts = f"{file.relative_to(folder)} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
            digest.update(os.fsencode(facts))
    return digest.hexdigest()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back the libraries' logs and warnings, and their progress bars unless someone is watching."""
    disabled = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings(), redirect_stderr(sys.stderr if is_shown(None) else io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
