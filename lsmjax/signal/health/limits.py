"""The limits of a healthy run, which the checks apply and the report shows."""

# Blur, as a share of the dwell. Past the first, filtered events look like new molecules to the encoder. A nanopipette's
# cone alone comes near it, so without a sign of the filter it takes the second.
BLUR, BLUR_OF_PORE = 0.022, 0.045
# The detector needs about seven times the wander, so bare DNA starts to be missed here.
WANDER_LEVELS = 0.12
# With more of a run's molecules clipped, what is left of it is an odd selection.
CLIPPED = 0.1
# A share of a recording's time.
LEFT_OUT = 0.2
