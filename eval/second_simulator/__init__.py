"""A second simulator, for judging only. Nothing trains on it, and it shares no code or formula with lsmjax/forward.

    from eval.second_simulator import pool, simulate

    events, truth = simulate(designs, 600, "25nm", shares=[3, 1], seed=1)
    events, truth = simulate(designs, [300, 12], "nanopipette", snr=12, broken_share=0.3)  # exact counts
    events, truth = simulate(carriers, 1200, occupancy={"c01": {"target": 0.15}}, protein_height={"target": (0.5, 2)})
    events, truth = pool([simulate(designs, 300, "8nm", seed=1), simulate(designs, 300, "25nm", seed=2)])

`simulate(designs, events, pore="10nm", *, shares, occupancy, words, seed, run, **changes)` makes one run.

- `events` is a count, split at random by `shares` (equal by default), or a list with the exact count of each design.
- `pore` is a key of `PORES` ("8nm", "10nm", "13nm", "25nm", "nanopipette") or a `Pore`.
- `occupancy` is the chance that a site is not in its first state, or a list with the chance of each state. Give one
  for all sites, or `{site: ...}`, or `{design: {site: ...}}`. By default a site's states are equally likely.
- `words` is `{design: [word, ...]}` or `{design: {word: weight}}`, and comes before `occupancy`.
- `changes` set any field of `Pore` (`snr`, `sensing_bp`, `dwell_s`, `folded_share`, ...) or of `Flaws`, which says how
  the molecules differ from their designs (`label_height`, `label_width`, `shift_bp`, `foreign_share`, ...).

It gives lsmjax `Events` and a DataFrame with a row for each:

    design          its name, or "" for a foreign molecule
    word            as drawn, before any label went missing; "" without sites
    kind            whole, broken or foreign
    orientation     forward (the high-bp end leaves last) or reverse
    conformation    linear, folded or knotted
    fold            none, leading, trailing, both (at either end), double (three strands, in the middle) or ring
    fold_position   the length of the leading fold's short arm, as a share of the molecule's
    from_bp, to_bp  the part of the design that the molecule holds
    missing_labels  how many labels failed to assemble
    start_s         when it entered, from the cut's first sample
    dwell_s         how long it stayed

`pool` joins runs. The files follow the physics: molecules, shapes, motion, sensing, amplifier.
"""

from eval.second_simulator.run import Run, pool, simulate
from eval.second_simulator.settings import PORES, Flaws, Pore

__all__ = ["PORES", "Flaws", "Pore", "Run", "pool", "simulate"]
