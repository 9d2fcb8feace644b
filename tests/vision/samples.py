"""Small images and weights files for the tests of the vision package and of the command."""

import struct
import zlib

import numpy as np
import torch
import torchvision
from PIL import Image


def noise(seed, height=32, width=32):
    return np.random.default_rng(seed).integers(0, 256, (height, width, 3), dtype=np.uint8)


def scene(seed):
    """Smooth patches of colour, which survive scaling and compression as a photo does."""
    return np.asarray(Image.fromarray(noise(seed, 4, 5)).resize((126, 94), Image.Resampling.BICUBIC))


def save(path, image, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(path, **options)
    return path


def save_giant(path, side):
    """Write a PNG whose header claims side × side pixels."""
    data = bytearray(save(path, noise(0)).read_bytes())
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    path.write_bytes(data)


def classifier(name, seed=0, **options):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        return torchvision.models.get_model(name, weights=None, **options).eval()
