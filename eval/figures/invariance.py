"""Figure 4 D and E: how far a molecule's centroid moves between voltages, chips and pore diameters.

With --table, on a lab's own files: a CSV or xlsx with the columns file, molecule, chip and voltage, and optionally
diameter_nm and manufacturer. Each file holds one molecule. Without it, on simulated chips.
"""

from collections import Counter, defaultdict
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cosine

from eval import study
from eval.figures import claims
from eval.figures.lab_table import Condition, read_entries
from lsmjax.analysis.latent.orientation import mirror
from lsmjax.api.detect import load_events
from lsmjax.api.embed import embed
from lsmjax.errors import InputError
from lsmjax.forward.conditions import sin_pore
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.encoder.trained import load_model

USUAL_NM = (7, 15)
DIAMETERS_NM = (7, 8, 9, 10, 11, 12, 13, 15, 20, 25, 30)
VOLTAGES_V = (0.2, 0.3, 0.4)
FEWEST_EVENTS = 20
# The sample rate follows the dwell, from 0.2 to 2 MHz, since each length of event is compiled anew.
SAMPLES_AN_EVENT = 450
GROUPS = ("voltage", "chip", "manufacturer")


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--table", type=Path, help="a lab's own files, with molecule, chip and voltage")
    return parser


def main(args):
    entries = read_entries(args.table) if args.table else None
    model = load_model(args.model)
    embeddings = from_files(model, entries) if entries else from_simulation(model, args)
    by_condition, by_chip = shifts(model, embeddings, np.random.default_rng(args.seed))
    largest = {
        f"across {name}s": _largest(by_condition, lambda row, name=name: row["group"] == name) for name in GROUPS
    }
    largest["7 to 15 nm"] = _largest(by_chip, lambda row: _usual(row["diameter_nm"]) and row["diameter_nm"])
    largest["25 nm"] = _largest(by_chip, lambda row: row["diameter_nm"] == 25)
    numbers = {"largest": largest, "margin": study.MARGIN, "conditions": by_condition, "chips": by_chip}
    name, data = ("invariance-measured", "measured") if entries else ("invariance", "simulated")
    panel = partial(draw, by_condition=by_condition, by_chip=by_chip)
    study.save(args, name, numbers, study.drawn(panel, 2.8), data=data, model=model)
    if not entries:
        return claims.Findings({"4DE": panel}, compared(largest), mean_shifts(by_condition, by_chip))
    for name, shift in largest.items():
        if shift is not None:
            print(study.verdict(f"largest shift, {name}", shift, "<", study.MARGIN if name == "25 nm" else 0.05))
    return claims.Findings()


def compared(largest):
    voltages, chips, usual, wide = (largest[key] for key in ("across voltages", "across chips", "7 to 15 nm", "25 nm"))
    return [
        claims.Claim(
            "4D",
            "Measured centroids move by less than 0.2 between voltages and between chips",
            f"At most {voltages:.3f} and {chips:.3f}",
            max(voltages, chips) < study.MARGIN,
        ),
        claims.Claim(
            "4E",
            "They hold from 7 to 15 nm, and pass 0.2 at 25 nm, where its encoder was not trained",
            f"At most {usual:.3f}, and {wide:.3f} at 25 nm. Our encoder was trained on wide pores too",
            usual < study.MARGIN < wide,
        ),
    ]


def mean_shifts(by_condition, by_chip):
    """A molecule's rows share its anchor, so each molecule counts once."""
    groups = {"7 to 15 nm": by_condition, "25 nm": [row for row in by_chip if row["diameter_nm"] == 25]}
    return {
        f"mean shift, {name}": claims.mean(pd.DataFrame(rows).groupby("molecule")["shift"].mean(), better=-1)
        for name, rows in groups.items()
    }


def from_simulation(model, args):
    """Events take the road of a file, so each run's dsDNA level is estimated as it would be in a lab."""
    designs = [design for design in study.molecules().values() if design.labels]
    diameters_nm, voltages_v = ((8, 10, 13, 25), VOLTAGES_V[::2]) if args.quick else (DIAMETERS_NM, VOLTAGES_V)
    which = np.repeat(np.arange(len(designs)), 50 if args.quick else 200)
    rng = np.random.default_rng(args.seed)
    embeddings = {}
    for done, diameter_nm in enumerate(diameters_nm):
        args.advance(done / len(diameters_nm))
        # Two chips of one diameter still differ in thickness, in noise and in how much they hold DNA back.
        own = dict(zip(("sensing_bp", "snr", "dwell_s"), np.exp(rng.uniform(-0.25, 0.25, 3)).tolist(), strict=True))
        tilt = rng.uniform(-0.3, 0.3)
        for voltage_v in voltages_v:
            pore = sin_pore(diameter_nm, voltage_v)
            pore = pore.pin(noise_tilt=tilt, **{name: factor * pore.middle(name) for name, factor in own.items()})
            rate_hz = SAMPLES_AN_EVENT / pore.middle("dwell_s")
            events = simulate_events(designs, which, pore, sample_rate_hz=rate_hz, seed=int(rng.integers(2**31))).events
            rows = embed(replace(events, columns=events.columns | {"run": which.astype(str)}), model)
            for number, design in enumerate(designs):
                condition = Condition(design.name, f"{diameter_nm} nm", voltage_v, diameter_nm)
                embeddings[condition] = _usable(rows[which == number], str(condition))
    return embeddings


def from_files(model, entries):
    parts, places = defaultdict(list), {}
    for entry in entries:
        try:
            parts[entry.condition].append(embed(load_events(entry.path), model))
        except InputError as error:
            raise InputError(f"{entry.where}: {error}") from None
        places.setdefault(entry.condition, entry.where)
    return {condition: _usable(np.concatenate(rows), places[condition]) for condition, rows in parts.items()}


def _usable(rows, where):
    rows = rows[np.isfinite(rows[:, 0])]
    if len(rows) < FEWEST_EVENTS:
        raise InputError(f"{where}: there are {len(rows)} usable events. Give {FEWEST_EVENTS} or more a condition.")
    return rows


def shifts(model, embeddings, rng):
    """Each condition against its molecule's anchor, and each chip, its voltages pooled, against the anchor's chip."""
    by_condition, by_chip = [], []
    for molecule in dict.fromkeys(condition.molecule for condition in embeddings):
        turned = one_way(model, {key: rows for key, rows in embeddings.items() if key.molecule == molecule})
        usual = [key for key in turned if _usual(key.diameter_nm)] or list(turned)
        # Voltages are compared on the anchor's chip alone, so it is drawn from those that have the most.
        voltages = Counter(key.chip for key in usual)
        chip = rng.choice(sorted(name for name, count in voltages.items() if count == max(voltages.values())))
        anchor = min((key for key in usual if key.chip == chip), key=lambda key: key.voltage_v)
        for key in usual:
            if key != anchor:
                group = GROUPS[0 if key.chip == chip else 1 if key.manufacturer == anchor.manufacturer else 2]
                shift = distance(turned[key], turned[anchor])
                by_condition.append(asdict(key) | {"group": group, "events": len(turned[key]), "shift": shift})
        chips = {key.chip: key.diameter_nm for key in turned}
        pooled = {name: np.concatenate([rows for key, rows in turned.items() if key.chip == name]) for name in chips}
        by_chip += [
            {"molecule": molecule, "chip": name, "diameter_nm": nm, "shift": distance(pooled[name], pooled[chip])}
            for name, nm in chips.items()
            if name != chip
        ]
    return by_condition, by_chip


def one_way(model, embeddings):
    """One molecule's events, all turned to enter by the same end, so that a chip's liking for an end is no shift."""
    pooled = np.concatenate(list(embeddings.values()))
    odd = pooled - mirror(model, pooled)
    direction = np.linalg.eigh(odd.T @ odd)[1][:, -1]
    both = {key: (rows, mirror(model, rows)) for key, rows in embeddings.items()}
    return {
        key: np.where(((rows - other) @ direction >= 0)[:, None], rows, other) for key, (rows, other) in both.items()
    }


def distance(first, second):
    return cosine(first.mean(axis=0, dtype=float), second.mean(axis=0, dtype=float))


def _usual(diameter_nm):
    return diameter_nm is None or USUAL_NM[0] <= diameter_nm <= USUAL_NM[1]


def _largest(rows, chosen):
    return max((row["shift"] for row in rows if chosen(row)), default=None)


def draw(figure, by_condition, by_chip):
    sized = [row for row in by_chip if row["diameter_nm"]]
    panels = figure.subplots(1, 1 + bool(sized), sharey=True, squeeze=False)[0]
    groups = [name for name in GROUPS if any(row["group"] == name for row in by_condition)]
    molecules = list(dict.fromkeys(row["molecule"] for row in by_condition + by_chip))
    for number, molecule in enumerate(molecules):
        style = {"color": study.COLOURS[number % len(study.COLOURS)], "alpha": 0.8, "markeredgewidth": 0}
        rows = [row for row in by_condition if row["molecule"] == molecule]
        places = [groups.index(row["group"]) + 0.6 * ((number + 0.5) / len(molecules) - 0.5) for row in rows]
        panels[0].plot(places, [row["shift"] for row in rows], "o", label=molecule.replace("$", r"\$"), **style)
        if points := [(row["diameter_nm"], row["shift"]) for row in sized if row["molecule"] == molecule]:
            panels[1].plot(*np.transpose(points), "o", **style)
    for panel in panels:
        panel.axhline(study.MARGIN, color="black", linestyle="--", linewidth=0.7)
    panels[0].text(0.01, 1.05 * study.MARGIN, "margin", va="bottom", transform=panels[0].get_yaxis_transform())
    panels[0].set_xticks(range(len(groups)), [f"another {name}" for name in groups])
    panels[0].set(ylabel="cosine distance to the anchor", yscale="log", ymargin=0.1)
    panels[0].yaxis.set_major_formatter("{x:g}")
    study.title(panels[0], "D", "Each condition" + ", 7 to 15 nm" * bool(sized))
    if sized:
        panels[1].axvspan(*USUAL_NM, color="#f0f0f0", zorder=0)
        panels[1].set_xlabel("pore diameter (nm)")
        panels[1].locator_params("x", steps=[1, 5, 10])
        study.title(panels[1], "E", "Each chip, its voltages pooled")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")


if __name__ == "__main__":
    claims.run(main, arguments())
