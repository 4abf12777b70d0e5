"""Figure 6: 16 DB9 among 7,947 bare molecules, found with no designs, against a control from other chips."""

from functools import partial
from math import ceil

import numpy as np

from eval import study
from eval.figures import chips, claims
from lsmjax import Label, analyze
from lsmjax.analysis.consensus.labels import label_f1
from lsmjax.analysis.latent.latent_map import fit_map
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.trained import load_model
from lsmjax.signal.preparation.prepare import prepare

RARE, MAJORITY, CONTROLS = 16, 7947, 3461
# The paper also saw this many stray events. Here each is another random barcode, and the control has none.
STRAYS = 23
PORES = {f"{diameter_nm} nm": sin_pore(diameter_nm) for diameter_nm in (8, 10, 11, 13)}
CONTROL_PORES = {f"{nm} nm, {volts} V": sin_pore(nm, volts) for nm in (7, 9, 12, 14) for volts in (0.2, 0.3, 0.4)}


def experiment(model, molecules, rare_events, scale, seed):
    """A new sample, and the rows of its events that `analyze` gives to each variant, with that variant's entry."""
    common, strays = molecules["bare10k"], fixed_library(STRAYS, (150, 210, 330), seed)
    # Each pore is given the same molecules, so the spare ones are taken out afterwards.
    counts = [round(MAJORITY * scale / len(PORES)), rare_events // len(PORES), *[1] * STRAYS]
    sample = chips.simulated(model, [common, molecules["DB9"], *strays], counts, PORES, [seed, 1])
    stray = np.random.default_rng(seed).permutation(np.flatnonzero(~np.isin(sample.design, [common.name, "DB9"])))
    spare = np.delete(stray, np.unique(sample.design[stray], return_index=True)[1])
    sample = sample.select(np.setdiff1d(np.arange(len(sample)), spare))
    pores = dict(list(CONTROL_PORES.items())[: ceil(scale * len(CONTROL_PORES))])
    control = chips.simulated(model, [common], round(CONTROLS * scale / len(pores)), pores, [seed, 2])
    result = analyze(sample.events, control=control.events, model=model, draw_map=False, seed=seed)
    entries = enumerate(result.summary["variants"])
    return sample, [(np.flatnonzero(result.events.variant == number), entry) for number, entry in entries]


def outcome(design, sample, variants):
    if not variants:
        return {"variants": 0, "found": 0, "false": 0, "f1": 0}
    rows, entry = variants[0]
    rare = sample.design[rows] == design.name
    labels = [Label(label["centre_bp"], label["size_bp"]) for label in entry["consensus"]["labels"]]
    scale = design.length_bp / entry["consensus"]["length_bp"]
    f1 = label_f1([Label(scale * x.centre_bp, scale * x.size_bp) for x in labels], design.labels, design.length_bp)
    return {"variants": len(variants), "found": rare.sum(), "false": np.sum(~rare), "f1": f1, **entry}


def draw(figure, sample, variants, design, reference, frame):
    members, entry = variants[0] if variants else (np.arange(0), None)
    panels = figure.subplot_mosaic([["map", "traces"], ["map", "barcode"]], height_ratios=[4, 1])
    places = frame.place(reference.embeddings)
    chips.scatter(panels["map"], places, np.full(len(places), "reference"), ["reference"], ["#cccccc"])
    for name, way in sorted(set(zip(reference.design, reference.orientation, strict=True))):
        central = np.median(places[(reference.design == name) & (reference.orientation == way)], axis=0)
        panels["map"].annotate(
            name + " reversed" * int(way == "reverse"), central, xytext=(0, 14), textcoords="offset points", ha="center"
        )
    for name, chosen, colour, size in (
        ("sample", np.arange(len(sample)), study.COLOURS[2], 3),
        ("variant", members, study.COLOURS[1], 14),
    ):
        chips.scatter(
            panels["map"], frame.place(sample.embeddings[chosen]), np.full(len(chosen), name), [name], [colour], size
        )
    panels["map"].legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), markerscale=2)
    study.title(panels["map"], "A", "On a map drawn without DB9")
    traces = prepare(sample.events).traces
    for place, row in enumerate(members[np.argsort(sample.conformation[members] != "linear", kind="stable")][:20]):
        colour = study.COLOURS[1] if sample.conformation[row] == "linear" else study.GREY
        trace = traces[row]
        panels["traces"].plot(
            np.arange(len(trace)) + 280 * (place % 4), -trace - 5 * (place // 4), color=colour, lw=0.6
        )
    panels["traces"].axis("off")
    study.title(panels["traces"], "B", "The variant's events; folded ones in grey")
    position_bp = np.linspace(0, design.length_bp, len(design.bins()))
    panels["barcode"].fill_between(position_bp, design.bins(), color="#cccccc", linewidth=0, label=design.name)
    if entry:
        panels["barcode"].plot(position_bp, entry["consensus"]["bins"], color=study.COLOURS[1], label="consensus")
    panels["barcode"].set(xlabel="Position (bp)", ylabel="Label")
    panels["barcode"].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.95))


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    scale, repeats, blanks = (0.08, 1, 0) if args.quick else (1, 1, 1)
    searches = []
    for number, rare_events in enumerate([RARE] * repeats + [0] * blanks):
        args.advance(number / (repeats + blanks))
        searches.append(experiment(model, molecules, rare_events, scale, args.seed + number))
    outcomes = [outcome(molecules["DB9"], *search) for search in searches[:repeats]]
    alarms = sum(bool(variants) for _, variants in searches[repeats:])
    others = [design for name, design in molecules.items() if name != "DB9"]
    reference = chips.simulated(model, others, 40 if args.quick else 200, {"10 nm": sin_pore(10)}, [args.seed, 4])
    (sample, variants), frame = searches[0], fit_map(reference.embeddings, seed=args.seed)
    panel = partial(draw, sample=sample, variants=variants, design=molecules["DB9"], reference=reference, frame=frame)
    numbers = {"repeats": outcomes, "blanks": {"repeats": blanks, "with_a_variant": alarms}}
    study.save(args, "variants", numbers, study.drawn(panel, 3.6), model=model)

    found, false, f1 = ([row[key] for row in outcomes] for key in ("found", "false", "f1"))
    compared = [
        claims.Claim(
            "6A",
            "16 measured DB9 stand out among 7,947 bare molecules",
            f"Found, of 16: {' and '.join(map(str, found))}. False members: "
            + " and ".join(map(str, false))
            + f". A sample with no DB9 gives {'a' if alarms else 'no'} variant" * blanks,
            np.mean(found) >= 12 and np.mean(false) <= 4 and not alarms,
        ),
        claims.Claim(
            "6B",
            "Their consensus has DB9's six labels",
            f"The labels match with an F1 of {' and '.join(f'{value:.2f}' for value in f1)}",
            min(f1) > 0.9,
        ),
    ]
    checked = {
        "share of DB9 found": claims.share(sum(found), RARE * repeats, 1),
        "false members": claims.Estimate(np.mean(false), np.sqrt(sum(false) + 1) / repeats, -1),
    }
    return claims.Findings({"6AB": panel}, compared, checked)


if __name__ == "__main__":
    claims.run(main)
