"""Average a trained tracer's weights with those that it started from: `python train/average.py FOLDER OUT`.

A run that goes on to new kinds of event loses a little on the old ones. The mean of both ends keeps most of each.
"""

import argparse
from pathlib import Path

from lsmjax.models import weights

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a tracer that was trained with init_from")
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    last = weights.load(args.folder, "tracer")
    first = weights.load(last.card["training"]["init_from"], "tracer")
    step = {"command": "python train/average.py", "mean_of": [first.card["sha256"], last.card["sha256"]]}
    card = {key: value for key, value in last.card.items() if key != "sha256"}
    mean = {name: (first.arrays[name] + array) / 2 for name, array in last.arrays.items()}
    weights.save(args.out, card | {"averaged": step}, mean)
