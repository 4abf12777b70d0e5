"""A rare molecule among thousands, and blank samples that must give no variant, on both simulators."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eval import codes, simulators, study
from eval.measured import read_measured
from lsmjax import Events, Label, analyze
from lsmjax.cli.terminal.console import print_table

ORDINARY, CONTROLS, BLANK = 8000, 3500, 600
GIVEN = ("control and designs", "control", "designs")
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
    """DB5, and by name each rare molecule with its count and the change that should be named."""
    whole = study.molecules()["DB5"]
    rare = {
        "DB9": (study.molecules()["DB9"].labels, 16, None),
        "DB11DB6": (study.molecules()["DB11DB6"].labels, 16, None),
    }
    for n, label in enumerate(whole.labels[:3]):
        rare[f"lacks label {n + 1}"] = whole.labels[:n] + whole.labels[n + 1 :], 16, ("lacks", label.centre_bp)
    # Knots and stray bumps look like added labels, so it takes more of those.
    rare["gains a label"] = (*whole.labels, Label(ADDED_BP, 150)), 80, ("gains", ADDED_BP)
    return whole, {name: (replace(whole, name=name, labels=labels), *said) for name, (labels, *said) in rare.items()}


def recorded(simulator, designs, shares, runs, events, seed, name="run"):
    """`events` in each run. Labels are lost only where a run's flaws say so."""
    made = (
        simulators.simulate(
            simulator,
            designs,
            events,
            pore,
            shares=shares,
            seed=seed + n,
            run=f"{name}{n}",
            **{"missing_share": 0} | flaws,
        )[0]
        for n, (pore, flaws) in enumerate(runs)
    )
    return Events.concatenate(list(made))


def variants(sample, designs, control, given, model):
    known = {"designs": designs, "control": control}
    result = analyze(sample, model=model, draw_map=False, **{key: known[key] for key in known if key in given})
    return result.summary["variants"], result.events.variant.to_numpy()


def rare(simulator, names, givens, scale, model, seed):
    (whole, molecules), pore = rare_molecules(), [("10nm", {})]
    ordinary = recorded(simulator, [whole], [1], pore, round(ORDINARY * scale), seed)
    control = recorded(simulator, [whole], [1], pore, round(CONTROLS * scale), seed + 1, "control")
    for name in names:
        molecule, count, change = molecules[name]
        sample = Events.concatenate([recorded(simulator, [molecule], [1], pore, count, seed + 2), ordinary])
        for given in givens:
            found, label = variants(sample, [whole], control, given, model)
            said, false = found[0]["change"] if found else None, int(np.sum(label[count:] >= 0))
            near = said and change and any(abs(place - change[1]) < NAMED_WITHIN_BP for place in said["centre_bp"])
            yield {
                "simulator": simulator,
                "given": given,
                "molecule": name,
                "of": count,
                "found": int(np.sum(label[:count] >= 0)),
                "false": false,
                "named": bool(near and said["kind"] == change[0]) if change else bool(found),
                "within_bound": false <= len(ordinary) * sum(variant["false_positive_bound"] for variant in found),
            }


def blank(simulator, case, model, seed):
    designs, shares, runs = blank_cases()[case]
    sample = recorded(simulator, designs, shares, runs, BLANK, seed + 10)
    tube = {name: value for name, value in runs[0][1].items() if name in OF_THE_TUBE}
    control = recorded(simulator, designs, shares, [("10nm", tube)], BLANK, seed + 20, "control")
    found = {given: len(variants(sample, designs, control, given, model)[0]) for given in GIVEN}
    return {"simulator": simulator, "blank": case, **found}


def measured_runs(folder, model):
    """The number of variants in each run alone, and in all together."""
    found = read_measured(folder)
    runs = found.events.columns["run"]
    parts = {name: found.events.select(runs == name) for name in np.unique(runs)} | {"all": found.events}
    return {name: len(variants(part, found.designs, None, "designs", model)[0]) for name, part in parts.items()}


def arguments():
    parser = study.parser(__doc__)
    parser.add_argument("--simulators", nargs="+", choices=simulators.NAMES, default=simulators.NAMES)
    parser.add_argument("--given", nargs="+", choices=GIVEN, default=GIVEN, help="for the rare molecules")
    return parser


def main(args):
    rares, blanks, first = [], [], slice(1 if args.quick else None)
    for simulator in args.simulators[::-1][first]:
        names, scale = list(rare_molecules()[1])[first], 0.05 if args.quick else 1
        rares += rare(simulator, names, args.given[first], scale, args.model, args.seed)
        blanks += [blank(simulator, case, args.model, args.seed) for case in list(blank_cases())[first]]
    measured = measured_runs(args.measured, args.model) if args.measured else {}
    for rows in (rares, blanks):
        print_table(tuple(rows[0]), [list(map(str, row.values())) for row in rows])
    data = "simulated and measured" if measured else "simulated"
    study.save(args, "variant_search", {"rare": rares, "blanks": blanks, "measured": measured}, data=data)
    if not args.quick:
        print(*claims(pd.DataFrame(rares), pd.DataFrame(blanks), measured), sep="\n")


def claims(rares, blanks, measured):
    for row in rares[(rares.simulator == "second") & (rares.of == 16) & (rares.given != "designs")].itertuples():
        yield study.verdict(f"{row.molecule}, {row.given}: found", row.found, ">=", 14)
        yield study.verdict(f"{row.molecule}, {row.given}: false", row.false, "<", 2.5)
    yield study.verdict("Blanks with no variant", np.mean(blanks[list(GIVEN)] == 0), ">=", 0.95)
    if measured:
        yield study.verdict("Variants in the measured runs", sum(measured.values()), "<", 1)


if __name__ == "__main__":
    study.run(main, arguments())
