"""Speed and memory, as ratios to a peer in the same run. Run each alone, on a quiet machine."""
