"""The evidence for what the docs claim. Run a script from the checkout, as `python -m eval.studies.accuracy`."""
