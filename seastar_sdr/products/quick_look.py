"""A first picture, straight from the counts."""

from pathlib import Path

import numpy as np
from PIL import Image

from seastar_sdr.decoder.model import Counts


def write_quick_look(counts: Counts, folder: Path) -> str:
    rgb = counts[[5, 4, 1]].astype(np.float32)
    low, high = np.percentile(rgb, [1, 99.5], axis=(1, 2), keepdims=True)
    stretched = np.clip((rgb - low) / np.maximum(high - low, 1), 0, 1) ** 0.7
    Image.fromarray((255 * stretched).astype(np.uint8).transpose(1, 2, 0)).save(
        folder / "picture.png"
    )
    return "picture.png"
