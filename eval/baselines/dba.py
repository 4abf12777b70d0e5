"""The baseline for reconstruction: tslearn's DTW barycenter averaging (DBA), and a peak finder."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks, resample_poly
from tslearn.barycenters import dtw_barycenter_averaging
from tslearn.metrics import dtw, dtw_path

from lsmjax.molecules.barcode import N_BINS, SCAFFOLD_BP, Label
from lsmjax.signal.conformation import classify, fit_strands
from lsmjax.signal.preparation.prepare import STANDARD


@dataclass(frozen=True)
class Settings:
    samples: int = 180
    radius: int = 18  # of the Sakoe-Chiba band
    iterations: int = 5
    height: float = 0.55  # the least peak, in dsDNA levels
    references: int = 3  # candidates for the trace that the others are turned to match


BEST = Settings()


def plain_dba(traces):
    """tslearn's DBA with its default settings, as a user would first call it."""
    return dtw_barycenter_averaging(_standard(traces))[:, 0]


def reconstruct_dba(traces, settings=BEST, length_bp=SCAFFOLD_BP):
    """Labels, and a curve from 0 to 1 over the bins, with every help that DBA can reasonably be given.

    Folded events are dropped, the rest are smoothed and turned one way, and the warping is held to a band. A
    barycenter's own time axis drifts, so each of its points is moved to the mean time of the samples that it matches.
    """
    traces = _standard(traces)
    linear = classify(traces, fit_strands(traces)) == "linear"
    band = {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": settings.radius}
    bag = _turned(_excess(traces[linear] if linear.any() else traces, settings.samples), settings.references, band)
    centre = dtw_barycenter_averaging(bag, max_iter=settings.iterations, metric_params=band)[:, 0]
    times = [_matched_times(dtw_path(centre, trace, **band)[0]) for trace in bag]
    places = (np.mean(times, axis=0) + 0.5) / settings.samples
    peaks, shapes = find_peaks(np.pad(centre, 1), height=settings.height, prominence=settings.height, width=0)
    starts, ends = (np.interp(shapes[side] - 1, np.arange(len(places)), places) for side in ("left_ips", "right_ips"))
    labels = [
        Label(length_bp * (start + end) / 2, length_bp * (end - start)) for start, end in zip(starts, ends, strict=True)
    ]
    height = np.median(centre[peaks - 1]) if len(peaks) else 1.0
    return labels, np.clip(np.interp((np.arange(N_BINS) + 0.5) / N_BINS, places, centre) / height, 0, 1)


def _standard(traces):
    """The paper's MIL reads finer traces, which would only slow DBA down."""
    return resample_poly(traces, STANDARD.samples, traces.shape[1], axis=1)


def _excess(traces, samples):
    """The blockade beyond bare DNA's, from edge to edge."""
    step = STANDARD.fill * STANDARD.samples / samples
    smooth = gaussian_filter1d(traces.astype(float), step / 2.5, axis=1)
    places = (STANDARD.samples - 1) / 2 + step * (np.arange(samples) - (samples - 1) / 2)
    events = np.array([np.interp(places, np.arange(STANDARD.samples), trace) for trace in smooth])
    return np.maximum(events - np.quantile(events, 0.35, axis=1, keepdims=True), 0)


def _turned(bag, references, band):
    """Each trace the way round that is nearer to a reference: the candidate that is nearest to them all."""
    distances = np.array(
        [
            [[dtw(reference, way, **band) for way in (trace, trace[::-1])] for trace in bag]
            for reference in bag[:references]
        ]
    )
    best = distances[distances.min(axis=2).sum(axis=1).argmin()]
    # A near tie is noise, and sorting by it would push a symmetric barcode's labels to one side.
    return np.where((best[:, 1] < 0.85 * best[:, 0])[:, None], bag[:, ::-1], bag)


def _matched_times(path):
    ours, theirs = np.array(path).T
    return np.bincount(ours, theirs) / np.bincount(ours)
