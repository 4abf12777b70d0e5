"""Train the tracer: `python train/tracer.py CONFIG --out DIR`, with the options of `lsmjax train`."""

import sys

from lsmjax.cli import main

if __name__ == "__main__":
    sys.argv[1:1] = ["train", "tracer"]
    main()
