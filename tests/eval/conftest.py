import sys
from pathlib import Path

# The scripts import each other by their bare names, as they do when run.
sys.path.append(str(Path(__file__).resolve().parents[2] / "eval"))
