"""Train the encoder: `python train/encoder.py CONFIG --out DIR`, with the options of `lsmjax train`."""

import sys

from lsmjax.cli import main

if __name__ == "__main__":
    sys.argv[1:1] = ["train", "encoder"]
    main()
