"""From prepared events to answers. `measurement` and `findings` run the stages, which are the folders here."""
