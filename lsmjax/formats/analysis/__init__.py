"""The files of an analysis: its results, its sheet of samples, and its maps, axes and pictures."""
