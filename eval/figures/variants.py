"""The paper's Figure 6: 16 DB9 among 7,947 bare molecules, found from the embeddings alone, and blank samples.

Repeats draw from pools of simulated events, so they overlap. The controls come from other chips than the samples.
"""

from functools import partial

import numpy as np

from eval import chips, study
from lsmjax.analysis.consensus.consensus import reconstruct
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.latent_map import fit_map
from lsmjax.analysis.variants.search import Evidence, find_variants
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.library import fixed_library
from lsmjax.models.encoder.trained import load_model

RARE, MAJORITY, CONTROLS = 16, 7947, 3461
# The paper also saw this many stray events. Here each is a different random barcode, and the control has none.
STRAYS = 23
PORES = {f"{diameter_nm} nm": sin_pore(diameter_nm) for diameter_nm in (8, 10, 11, 13)}
CONTROL_PORES = {f"{nm} nm, {volts} V": sin_pore(nm, volts) for nm in (7, 9, 12, 14) for volts in (0.2, 0.3, 0.4)}


class Experiment:
    """A pool of one common molecule with one rare one and strays, and a pool of controls."""

    def __init__(self, model, common, rare, rare_events, scale, seed):
        self.common, self.rare, self.scale = common.name, rare.name, scale
        self.far = model.distances
        self.mirror, self.rng = partial(orientation.mirror, model), np.random.default_rng(seed)
        strays = fixed_library(50, (150, 210, 330), seed)
        counts = [round(3000 * scale), rare_events // len(PORES)]
        self.pool = chips.simulated(model, [common, rare, *strays], counts + [1] * len(strays), PORES, seed)
        self.controls = chips.simulated(model, [common], round(450 * scale), CONTROL_PORES, seed + 1)
        stray_rows = np.flatnonzero(~np.isin(self.pool.design, [self.common, self.rare]))
        self.strays = stray_rows[np.unique(self.pool.design[stray_rows], return_index=True)[1]]

    def draw(self, rows, count):
        return self.rng.choice(rows, count, replace=False)

    def search(self, rare_events):
        """The rows of a new sample in the pool, and its variants."""
        counts = {self.common: round(MAJORITY * self.scale), self.rare: rare_events}
        parts = [self.draw(np.flatnonzero(self.pool.design == name), count) for name, count in counts.items()]
        rows = np.concatenate([*parts, self.draw(self.strays, STRAYS)])
        chosen = self.draw(len(self.controls), round(CONTROLS * self.scale))
        control = Evidence(self.controls.embeddings[chosen], self.controls.conformation[chosen])
        sample = Evidence(self.pool.embeddings[rows], self.pool.conformation[rows])
        return rows, find_variants(sample, control, self.mirror, far=self.far).found

    def outcome(self, rows, variants):
        if not variants:
            return {"variants": 0, "found": 0, "false": 0}
        rare = self.pool.design[rows[variants[0].rows]] == self.rare
        return {"variants": len(variants), "found": rare.sum(), "false": np.sum(~rare), **variants[0].as_dict()}

    def false_alarms(self, repeats):
        return {"repeats": repeats, "share": np.mean([bool(self.search(0)[1]) for _ in range(repeats)])}


def draw(experiment, rows, members, consensus, design, reference, seed):
    figure = study.figure(3.6)
    panels = figure.subplot_mosaic([["map", "traces"], ["map", "barcode"]], height_ratios=[4, 1])
    frame, pool = fit_map(reference.embeddings, seed=seed), experiment.pool
    places = frame.place(reference.embeddings)
    chips.scatter(panels["map"], places, np.full(len(places), "reference"), ["reference"], ["#cccccc"])
    for name, way in sorted(set(zip(reference.design, reference.orientation, strict=True))):
        central = np.median(places[(reference.design == name) & (reference.orientation == way)], axis=0)
        panels["map"].annotate(
            name + " reversed" * int(way == "reverse"), central, xytext=(0, 14), textcoords="offset points", ha="center"
        )
    for name, chosen, colour, size in (
        ("sample", rows, study.COLOURS[2], 3),
        ("variant", members, study.COLOURS[1], 14),
    ):
        chips.scatter(
            panels["map"], frame.place(pool.embeddings[chosen]), np.full(len(chosen), name), [name], [colour], size
        )
    panels["map"].legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0), markerscale=2)
    study.title(panels["map"], "A", "On a map drawn without DB9")
    for place, row in enumerate(members[np.argsort(pool.conformation[members] != "linear", kind="stable")][:20]):
        colour = study.COLOURS[1] if pool.conformation[row] == "linear" else study.GREY
        trace = pool.prepared.traces[row]
        panels["traces"].plot(
            np.arange(len(trace)) + 280 * (place % 4), -trace - 5 * (place // 4), color=colour, lw=0.6
        )
    panels["traces"].axis("off")
    study.title(panels["traces"], "B", "The variant's events; folded ones in grey")
    position_bp = np.linspace(0, design.length_bp, len(design.bins()))
    panels["barcode"].fill_between(position_bp, design.bins(), color="#cccccc", linewidth=0, label=design.name)
    if consensus:
        panels["barcode"].plot(position_bp, consensus.bins, color=study.COLOURS[1], label="consensus")
    panels["barcode"].set(xlabel="Position (bp)", ylabel="Label")
    panels["barcode"].legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.95))
    return figure


def main(args):
    model, molecules = load_model(args.model), study.molecules()
    scale, repeats, blanks = (0.2, 2, 2) if args.quick else (1, 20, 60)
    experiment = Experiment(model, molecules["bare10k"], molecules["DB9"], 400, scale, args.seed)
    searches = [experiment.search(RARE) for _ in range(repeats)]
    outcomes = [experiment.outcome(*search) for search in searches]
    rows, variants = searches[0]
    members = rows[variants[0].rows] if variants else rows[:0]
    consensus = reconstruct(experiment.pool.prepared.select(members), seed=args.seed) if variants else None

    numbers = {
        "share_of_repeats_on_target": np.mean(
            [o["variants"] == 1 and o["found"] >= 15 and o["false"] <= 3 for o in outcomes]
        ),
        "blanks": experiment.false_alarms(blanks),
        "consensus_labels": consensus.as_dict()["labels"] if consensus else [],
        "repeats": outcomes,
    }
    others = [design for name, design in molecules.items() if name != "DB9"]
    reference = chips.simulated(model, others, round(300 * scale), {"10 nm": sin_pore(10)}, args.seed + 4)
    figure = draw(experiment, rows, members, consensus, molecules["DB9"], reference, args.seed)
    study.save(args, "variants", numbers, figure, model=model)
    print(study.verdict("Median number of the 16 found", np.median([o["found"] for o in outcomes]), ">=", 15))
    print(study.verdict("Median number of false members", np.median([o["false"] for o in outcomes]), "<", 4))
    print(study.verdict("Share of blanks with no variant", 1 - numbers["blanks"]["share"], ">=", 0.95))


if __name__ == "__main__":
    study.run(main)
