"""A rare molecule that lacks or gains one label, and blank samples that must give no variant, on both simulators.

Each pool of events is simulated, fitted and read once. Repeats draw from it, so they overlap, and they share its fit.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from eval import codes, simulators, study
from eval.measured import read_measured
from lsmjax import Events, Label
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.measurement import Measurement, measure
from lsmjax.analysis.variants.evidence import gather_evidence, stand_ins
from lsmjax.analysis.variants.expected import expected_background
from lsmjax.analysis.variants.search import Evidence, find_variants
from lsmjax.cli.terminal.console import print_table
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.mil.trained import load_mil

ORDINARY, CONTROLS, BLANK = 8000, 3500, 600
RARE = {"lacks": 16, "gains": 80}  # Knots and stray bumps look like added labels, so it takes more of those.
RARE_POOL = 160
# What is in the tube, and so in a blank's control too. Its molecules are whole, and its labels are as designed.
OF_THE_TUBE = ("occupancy", "foreign_share", "missing_share")
ADDED_BP = 2580
NAMED_WITHIN_BP = 300


def blank_cases():
    """The designs, their shares, and the pore and flaws of each run. The control is on a good pore."""
    papers, sited = list(study.molecules().values()), codes.three_sites()
    code, uneven = codes.listed(sited), [8, 0, 1, 4, 0, 2, 0, 5]
    words = {"occupancy": {sited.name: {"bit1": 0.95, "bit2": 0.5, "bit3": 0.04}}}
    return {
        "a poor pore": (papers, [1, 0, 1, 0, 0, 0], [("10nm", {}), ("25nm", {})]),
        "a nanopipette": (papers, [2, 1, 1, 2, 2, 1], [("8nm", {}), ("nanopipette", {})]),
        "30% broken": (code, uneven, [(pore, {"broken_share": 0.3}) for pore in ("10nm", "13nm")]),
        "uneven words": ([sited], [1], [("13nm", words), ("nanopipette", words)]),
        "narrow or shifted": (code, uneven, [("10nm", {"label_width": 0.6}), ("13nm", {"shift_bp": 200})]),
        "low or high": (code, uneven, [("13nm", {"label_height": 0.5}), ("8nm", {"label_height": 1.8})]),
        "a fifth foreign": (code, uneven, [(pore, {"foreign_share": 0.2}) for pore in ("10nm", "13nm")]),
        "3% of labels lost": (
            papers,
            [2, 0, 0, 1, 1, 0],
            [(pore, {"missing_share": 0.03}) for pore in ("10nm", "13nm")],
        ),
    }


def rare_molecules():
    """DB5, and by name each edited molecule with what should be said of it."""
    whole = study.molecules()["DB5"]
    edited = {
        f"lacks label {n + 1}": (whole.labels[:n] + whole.labels[n + 1 :], "lacks", whole.labels[n].centre_bp)
        for n in range(3)
    } | {"gains a label": ((*whole.labels, Label(ADDED_BP, 150)), "gains", ADDED_BP)}
    return whole, {name: (replace(whole, name=name, labels=labels), *said) for name, (labels, *said) in edited.items()}


def recorded(model, simulator, designs, shares, runs, events, seed):
    """`events` in each run, and the true design of all. Labels are lost only where a run's flaws say so."""
    made = [
        simulators.simulate(
            simulator,
            designs,
            events,
            pore,
            shares=shares,
            seed=seed + n,
            run=f"run{seed + n}",
            **{"missing_share": 0} | flaws,
        )
        for n, (pore, flaws) in enumerate(runs)
    ]
    truth = pd.concat([truth for _, truth in made]).design.to_numpy()
    return measure(Events.concatenate([events for events, _ in made]), model), truth


def read(model, designs, sample, control, seed):
    """The evidence of sample and control, and the background that is simulated where there is no control."""
    identified = identify(model, designs, sample.events, sample.prepared, embeddings=sample.embeddings)
    calls, names = identified.calls, [design.name for design in designs]
    counts = np.bincount(calls.design[calls.designed >= 0.5], minlength=len(names))
    expected = expected_background(identified, sample.prepared.run, {}, names, counts, seed)
    return *gather_evidence(sample, control, identified), Evidence(expected.embeddings, expected.conformation)


def select(evidence, rows):
    return Evidence(evidence.embeddings[rows], evidence.conformation[rows], evidence.reading.select(rows))


def searcher(model):
    return partial(find_variants, mirror=partial(orientation.mirror, model), far=model.distances)


def rare_pools(model, simulator, scale, seed):
    """Half as many events again as a repeat takes."""
    whole, edited = rare_molecules()
    counts = [round(1.5 * ORDINARY * scale), *[RARE_POOL] * len(edited)]
    molecules, pore = [whole, *(molecule for molecule, *_ in edited.values())], [("10nm", {})]
    sample, truth = recorded(model, simulator, molecules, counts, pore, sum(counts), seed)
    control, _ = recorded(model, simulator, [whole], [1], pore, round(1.5 * CONTROLS * scale), seed + 1)
    ours, theirs, expected = read(model, [whole], sample, control, seed)
    consensus = stand_ins(control, model, load_mil(None), whole.length_bp, seed)
    unaided = identify(model, consensus, sample.events, sample.prepared, embeddings=sample.embeddings)
    given = {"control and designs": (ours, theirs), "control": gather_evidence(sample, control, unaided)}
    return truth, given | {"designs": (ours, expected)}


def rare(model, truth, pools, scale, repeats, seed):
    (whole, edited), rng, search = rare_molecules(), np.random.default_rng(seed), searcher(model)

    def drawn(name, count):
        return rng.choice(np.flatnonzero(truth == name), count, replace=False)

    for given, (sample, background) in pools.items():
        for name, (_, kind, centre_bp) in edited.items():
            outcomes = []
            for _ in range(repeats):
                rows, against = (
                    np.append(drawn(name, RARE[kind]), drawn(whole.name, round(ORDINARY * scale))),
                    background,
                )
                if "control" in given:
                    against = select(background, rng.permutation(len(background.embeddings))[: round(CONTROLS * scale)])
                found = search(select(sample, rows), against, control="control" in given).found
                members = np.concatenate([[], *(variant.rows for variant in found)])
                change = (found[0].as_dict()["change"] if found else None) or {"kind": "", "centre_bp": []}
                near = any(abs(place - centre_bp) < NAMED_WITHIN_BP for place in change["centre_bp"])
                false = np.sum(members >= RARE[kind])
                bounded = false <= ORDINARY * scale * sum(variant.false_positive_bound for variant in found)
                outcomes.append((np.sum(members < RARE[kind]), false, near and change["kind"] == kind, bounded))
            count, false, named, bounded = np.transpose(outcomes)
            yield {
                "given": given,
                "molecule": name,
                "of": RARE[kind],
                "found": np.median(count),
                "false": np.median(false),
                "named": named.mean(),
                "on_target": np.mean((count >= 14 / 16 * RARE[kind]) & (false <= 2) & (named > 0)),
                "within_bound": bounded.mean(),
            }


def blank_pools(model, simulator, case, seed):
    designs, shares, runs = blank_cases()[case]
    sample, _ = recorded(model, simulator, designs, shares, runs, round(1.25 * BLANK), seed + 10)
    tube = {name: value for name, value in runs[0][1].items() if name in OF_THE_TUBE}
    control, _ = recorded(model, simulator, designs, shares, [("10nm", tube)], BLANK, seed + 20)
    return read(model, designs, sample, control, seed)


def blanks(model, pools, repeats, seed):
    """The share of draws that give a variant. The whole pool is a harder case, and is counted apart."""
    (sample, control, expected), rng, search = pools, np.random.default_rng(seed), searcher(model)
    draws = [select(sample, rng.permutation(len(sample.embeddings))[:BLANK]) for _ in range(repeats)]
    figures = {}
    for name, background in (("designs", expected), ("control", control)):
        *alarms, whole = (len(search(part, background, control=name == "control").found) for part in (*draws, sample))
        figures |= {name: np.count_nonzero(alarms) / repeats, f"{name}_whole_pool": whole}
    return figures


def measured_runs(model, folder, seed):
    """The number of variants in each run alone, and in all together."""
    found = read_measured(folder)
    whole, counts = measure(found.events, model), {}
    for name, rows in (whole.prepared.runs() | {"all": np.arange(len(found.events))}).items():
        part = Measurement(whole.events.select(rows), whole.prepared.select(rows), whole.embeddings[rows])
        sample, _, expected = read(model, found.designs, part, None, seed)
        counts[name] = len(searcher(model)(sample, expected, control=False).found)
    return counts


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--simulators", nargs="+", choices=simulators.NAMES, default=simulators.NAMES)
    parser.add_argument("--repeats", type=int, default=10, help="draws from each pool")
    return parser


def main(args):
    model, (scale, repeats) = load_model(args.model), (0.05, 1) if args.quick else (1, args.repeats)
    rares, empty = [], []
    for simulator in args.simulators[-1:] if args.quick else args.simulators:
        pools = rare_pools(model, simulator, scale, args.seed)
        rares += [{"simulator": simulator, **row} for row in rare(model, *pools, scale, repeats, args.seed)]
        for case in list(blank_cases())[: 1 if args.quick else None]:
            figures = blanks(model, blank_pools(model, simulator, case, args.seed), repeats, args.seed)
            empty.append({"simulator": simulator, "blank": case, **figures})
    measured = measured_runs(model, args.measured, args.seed) if args.measured else {}
    for rows in (rares, empty):
        print_table(tuple(rows[0]), [[x if isinstance(x, str) else f"{x:g}" for x in row.values()] for row in rows])
    data = "simulated and measured" if measured else "simulated"
    study.save(args, "variant_search", {"rare": rares, "blanks": empty, "measured": measured}, data=data, model=model)
    if not args.quick:
        print(*claims(pd.DataFrame(rares), pd.DataFrame(empty), measured), sep="\n")


def claims(rares, empty, measured):
    rares = rares[(rares.simulator == "second") & rares.molecule.str.startswith("lacks") & (rares.given != "designs")]
    for row in rares.itertuples():
        yield study.verdict(f"{row.molecule}, {row.given}: found", row.found, ">=", 14)
        yield study.verdict(f"{row.molecule}, {row.given}: false", row.false, "<", 2.5)
        yield study.verdict(f"{row.molecule}, {row.given}: named", row.named, ">", 0.5)
    for simulator, rows in empty.groupby("simulator"):
        for given in ("designs", "control"):
            yield study.verdict(f"Blanks with no variant ({simulator}, {given})", 1 - rows[given].mean(), ">=", 0.95)
    if measured:
        yield study.verdict("Variants in the measured runs", sum(measured.values()), "<", 1)


if __name__ == "__main__":
    study.run(main, arguments())
