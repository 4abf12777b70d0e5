"""`python eval/figures.py` makes the paper's figures. It is short for `python -m eval.regenerate`."""

import runpy
import sys
from pathlib import Path

sys.path[0] = str(Path(__file__).resolve().parents[1])  # as `-m` would have it: the checkout, not this folder
runpy.run_module("eval.regenerate", run_name="__main__")
