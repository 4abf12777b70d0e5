"""One run to simulate, and taking it from a lab's own."""

from typing import NamedTuple

import numpy as np

from lsmjax.analysis.identification.identifier import RunFit
from lsmjax.analysis.run_conditions import as_fitted, is_nanopipette
from lsmjax.decoding.peaks import Peaks
from lsmjax.decoding.pore_fit import chance
from lsmjax.forward.conditions import Conditions

# A run says nothing of the designs' labels if more of it than this is other molecules, or if fewer have any.
_MOST_FOREIGN, _FEWEST_LABELLED = 0.35, 5
# What is found in simulated runs: the unsteadiness of the usual speeds, in SiN and in a nanopipette, and the power
# of it that their spread follows; and the share of the dwell in a fold, if folds keep near an end or fall anywhere.
_USUAL_UNSTEADINESS, _SPEED_POWER, _FOLD_TIMES = (0.58, 0.73), 1.2, (0.27, 0.39)


class Pore(NamedTuple):
    conditions: Conditions
    broken_share: float = 0.0  # of the usable events
    sample_rate_hz: float | None = None


def fitted_pore(plain: Pore, fit: RunFit, seen: Peaks) -> Pore | None:
    """With the labels, speeds, folds and faults that the sample's model finds in a run. None if it is of others.

    No step knows whether a call is right, so accuracy remains a prediction.
    """
    labelled = len(seen.count) * fit.modes[0].shares @ [bool(design.labels) for design in fit.designs]
    if chance(fit.pore.foreign) > _MOST_FOREIGN or labelled < _FEWEST_LABELLED:
        return None
    usual, folded = plain.conditions, np.mean(1 - seen.fold_chance[:, 0])
    factor = (fit.pore.unsteadiness / _USUAL_UNSTEADINESS[is_nanopipette(usual)]) ** _SPEED_POWER
    conditions = as_fitted(usual, fit.pore).pin(
        **{
            name: tuple(np.multiply(getattr(usual, name), factor).clip(0, 0.7))
            for name in ("speed_sd", "strand_speed_sd")
        },
        dwell_sd=fit.pore.duration_sd,
        folded_share=float(folded),
        fold_anywhere=float(np.interp(seen.folded.mean() / max(folded, 1e-9), _FOLD_TIMES, (0, 1))),
        trailing_fold_share=float(np.mean(seen.trailing > 0.02)),
    )
    return Pore(conditions, chance(fit.pore.broken), plain.sample_rate_hz)
