"""Shares as pores would measure them, with a known truth."""

from scipy.special import expit, logit

from lsmjax.analysis.mixture.shares import counted_share
from lsmjax.analysis.samples.replicates import Estimate


def measured(rng, share, bias=0.0, events=300):
    """`bias` is the pore's, in log odds."""
    return Estimate(*counted_share(int(rng.binomial(events, expit(logit(share) + bias))), events)[1:])
