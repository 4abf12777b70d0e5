"""The paper's two baselines for clustering: dynamic time warping on traces, and on their p-values."""

import numpy as np
from dtaidistance import dtw

from lsmjax.signal.preparation.prepare import STANDARD
from lsmjax.signal.preparation.pvalues import p_value_tokens

# The most by which a label may be moved, as a share of the event. Unlimited warping forgets where labels are.
BAND = 0.2


def downsampled(traces):
    """Prepared traces at half their rate. They are in dsDNA levels, which spares DTW the differences between pores."""
    return traces.reshape(len(traces), -1, 2).mean(axis=2)


def p_values(traces):
    return np.asarray(p_value_tokens(traces, STANDARD.fill))


def distances(series):
    """The DTW distance between every two rows, on one core."""
    window = round(BAND * series.shape[1])
    return dtw.distance_matrix_fast(np.ascontiguousarray(series, float), window=window, parallel=False)


BASELINES = {"DTW on traces": downsampled, "DTW on p-values": p_values}
