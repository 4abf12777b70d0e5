"""The speed of `embed` against all-pairs DTW and against PyTorch, and how it grows with the number of events.

`embed` starts from cut events of 650 samples and their padding. DTW is handed its 650 samples already prepared.
"""

import sys
from functools import partial
from importlib.util import find_spec

import jax
import numpy as np
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from eval import study
from eval.benchmarks.timing import machine, race, repeated, seconds
from lsmjax.api.embed import embed
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.cores import usable_cores
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.preparation.prepare import network_inputs, prepare
from lsmjax.signal.preparation.recipe import Recipe

BAG, SAMPLES, RATE_HZ, BAND = 128, 650, 500e3, 65


def dtw_methods():
    from dtaidistance import dtw
    from tslearn.metrics import cdist_dtw

    tslearn = partial(cdist_dtw, n_jobs=usable_cores())
    return {
        "dtaidistance": partial(dtw.distance_matrix_fast, parallel=True),
        "tslearn": tslearn,
        "dtaidistance, 10% band": partial(dtw.distance_matrix_fast, parallel=True, window=BAND + 1),
        "tslearn, 10% band": partial(tslearn, global_constraint="sakoe_chiba", sakoe_chiba_radius=BAND),
    }


def against_dtw(model, events):
    """Seconds for each event. `embed` is timed between the others, so that it meets the same machine."""
    traces = network_inputs(events, prepare(events), Recipe(samples=SAMPLES)).astype(float)
    ours, times_s, setup_s = [], {}, {}
    for name, distances in dtw_methods().items():
        setup_s[name] = seconds(partial(distances, traces[:3]))
        times_s[name] = seconds(partial(distances, traces)) / len(events)
        ours += [seconds(partial(embed, events, model)) / len(events) for _ in range(25)]
    return {"embed": float(np.median(ours)), **times_s}, setup_s


def against_torch(model, inputs, rounds):
    """Traces a second through the network alone. PyTorch gets whichever batch suits it best."""
    from eval.baselines.torch_encoder import Encoder

    peer = Encoder(model.config, model.recipe.samples, model.stored.arrays)
    np.testing.assert_allclose(peer.embed(inputs[:8], 8), model.embed_inputs(inputs[:8]), atol=2e-3)
    calls = {batch: partial(peer.embed, inputs, batch) for batch in (64, 128, 256, 1024)}
    times_s = race({"lsmjax": partial(model.embed_inputs, inputs), **calls}, rounds)
    best = min(calls, key=times_s.get)
    rates = {"lsmjax": len(inputs) / times_s["lsmjax"], "torch": len(inputs) / times_s[best]}
    return {"traces_per_s": rates, "torch_batch": best, "times_torch": rates["lsmjax"] / rates["torch"]}


def plot(per_event_s, growth, bag):
    figure = study.figure()
    left, right = figure.subplots(1, 2)
    names = list(per_event_s)[::-1]
    times_ms = [1e3 * per_event_s[name] for name in names]
    bars = left.barh(names, times_ms, color=[study.COLOURS[0] if name == "embed" else study.GREY for name in names])
    left.bar_label(bars, fmt="%.3g", padding=2)
    left.set(xscale="log", xlabel="Time for each event (ms)", xlim=(min(times_ms) / 3, max(times_ms) * 4))
    study.title(left, "A", f"A bag of {bag} events of {SAMPLES} samples")
    counts = np.array(growth["events"])
    right.loglog(counts, growth["seconds"], "o-", label="embed")
    for banded, style, label in ((False, "--", "DTW"), (True, ":", "DTW, 10% band")):
        pair_s = fastest_dtw(per_event_s, banded) / ((bag - 1) / 2)
        right.loglog(
            counts, pair_s * counts * (counts - 1) / 2, style, color=study.GREY, label=f"{label}, extrapolated"
        )
    right.set(xlabel="Events", ylabel="Time for all (s)", ylim=(None, 30 * right.get_ylim()[1]))
    right.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    right.xaxis.set_minor_formatter(NullFormatter())
    right.legend(loc="upper left")
    study.title(right, "B", "Growth")
    return figure


def fastest_dtw(per_event_s, banded):
    return min(time_s for name, time_s in per_event_s.items() if name != "embed" and ("band" in name) == banded)


def main(args):
    model, bag = load_model(args.model), 16 if args.quick else BAG
    molecules = [design for name, design in study.molecules().items() if name != "bare10k"]
    pore = sin_pore().pin(dwell_s=SAMPLES / RATE_HZ, folded_share=0)
    which = np.arange(bag) % len(molecules)
    events = simulate_events(molecules, which, pore, sample_rate_hz=RATE_HZ, seed=args.seed).events
    first_s = seconds(partial(embed, events, model))
    prepared = prepare(events)
    if np.isnan(embed(events, model)).any():
        raise RuntimeError("Some events were rejected, which would flatter embed.")

    counts = [BAG, 1000] if args.quick else [BAG, 1000, 10_000, 100_000]
    growth = {"events": counts, "seconds": []}
    for count in counts:
        call = partial(embed, repeated(events, count), model)
        growth["seconds"].append(np.median([seconds(call) for _ in range(max(min(30_000 // count, 9), 1))]))
    per_event_s, setup_s = against_dtw(model, events)
    numbers = {
        "machine": machine() | {"device": jax.devices()[0].device_kind},
        "bag": bag,
        "median_event_samples": np.median(prepared.dwell_s) * RATE_HZ,
        "median_samples_with_padding": np.median(np.diff(events.offsets)),
        "first_call_s": {"embed": first_s, **setup_s},
        "per_event_s": per_event_s,
        "times_dtw": fastest_dtw(per_event_s, False) / per_event_s["embed"],
        "times_banded_dtw": fastest_dtw(per_event_s, True) / per_event_s["embed"],
        "growth": growth,
    }
    for name, time_s in per_event_s.items():
        print(f"{name}: {1e3 * time_s:.3g} ms for each event in a bag of {bag}")
    print(
        f"embed is {numbers['times_dtw']:,.0f} times as fast as DTW, and {numbers['times_banded_dtw']:,.0f} with a band"
    )
    print(
        study.verdict(
            "embed's speed over dtaidistance's", per_event_s["dtaidistance"] / per_event_s["embed"], ">=", 1900
        )
    )
    for count, time_s in zip(counts, growth["seconds"], strict=True):
        print(f"{count:,} events: {count / time_s:,.0f} a second")
    if find_spec("torch"):
        inputs = np.resize(network_inputs(events, prepared, model.recipe), (2048, model.recipe.samples))
        numbers["network"] = against_torch(model, inputs, 2 if args.quick else 9)
        rates = numbers["network"]["traces_per_s"]
        print(f"The network alone: {rates['lsmjax']:,.0f} traces a second, and {rates['torch']:,.0f} in PyTorch")
    else:
        print("PyTorch is not installed, so there is no comparison with it.", file=sys.stderr)
    study.save(args, "benchmark_embed", numbers, plot(per_event_s, growth, bag), model=model)


if __name__ == "__main__":
    study.run(main)
