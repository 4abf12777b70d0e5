"""Searched libraries against random and binary ones, and a screening's prediction against what `analyze` then gets."""

import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, product
from pathlib import Path

import numpy as np

from eval import second_simulator, study
from eval.benchmarks.timing import machine
from eval.codes import three_sites
from eval.measured import read_measured
from eval.studies.detection import match
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.analysis.settings import Settings
from lsmjax.api.analyze import analyze
from lsmjax.api.given.simulated_setup import experiment
from lsmjax.api.identify import identify
from lsmjax.api.screen import screen
from lsmjax.api.simulate import simulate
from lsmjax.codebook.pore import Pore
from lsmjax.codebook.risks import Risks
from lsmjax.codebook.screening import screen_designs
from lsmjax.codebook.search import ROUNDS, search_designs
from lsmjax.formats.designs import read_designs, write_designs
from lsmjax.formats.events import write_events
from lsmjax.forward.conditions import sin_pore
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.networks import Networks
from lsmjax.molecules.barcode import Design, Label
from lsmjax.molecules.constraints import Constraints, Space

RULES = Constraints()
COUNTS = (8, 16, 32, 64, 128, 256)
CHECKS = (("searched", "10nm"), ("random", "nanopipette"))
LIKES = (
    ("like a nanopipette", "nanopipette", {"broken_share": 0.2}),
    ("like 25 nm", "25nm", {}),
    ("like an unsteady pore", "10nm", {"unsteadiness": 1.6, "label_height": 0.5}),
)
HEADLINE, LARGE = 32, 1000
ACCURACY, ERROR_RATIO, PREDICTION_ERROR, LIKE_ERROR = 0.93, 0.5, 0.03, 0.04
SEARCH_S, LARGE_S, LARGE_GB = 120, 50, 4


def main(args):
    model, space, rng = load_model(args.model), Space(RULES), np.random.default_rng(args.seed)
    headline, scored = (8, 1024) if args.quick else (HEADLINE, 12_288)

    def screened(designs):
        each = scored // len(designs)
        return screen_designs(pipeline(model, designs, args), [Pore(sin_pore())], events_a_design=each)

    def searched(count):
        start, rounds = space.distinct(rng, count), 1 if args.quick else ROUNDS
        return named(
            space, search_designs(model, space, start, Risks(sin_pore(), count), rounds=rounds, seed=args.seed)
        )

    with tempfile.TemporaryDirectory() as scratch:
        timed, costs = ({}, {}) if args.quick else time_commands(args, space, rng, Path(scratch))
        screenings = {"searched": {}, "random": {}, "binary": {}}
        for count in [headline] if args.quick else COUNTS:
            screenings["searched"][count] = screened(timed.get(count) or searched(count))
            screenings["random"][count] = screened(named(space, space.distinct(rng, count)))
            if codes := binary_codes(count.bit_length() - 1):
                tried = codes if count == headline and not args.quick else codes[:1]
                screenings["binary"][count] = max(map(screened, tried), key=lambda found: found.accuracy)
        checks = [
            check_prediction(model, screenings[kind][headline].designs, kind, pore, args, Path(scratch))
            for kind, pore in CHECKS[: 1 if args.quick else None]
        ]
        checks += [] if args.quick else [check_like(model, *like, args, Path(scratch)) for like in LIKES]
    checks += check_measured(model, args) if args.measured else []
    numbers = {
        "headline_count": headline,
        "libraries": {kind: {n: scores(found) for n, found in row.items()} for kind, row in screenings.items()},
        "predictions": checks,
        "costs": costs,
    }
    print(*summary(numbers), sep="\n")
    figure = draw(numbers, screenings["searched"][headline].designs)
    study.save(
        args, "screening", numbers, figure, data="simulated and measured" if args.measured else "simulated", model=model
    )


def pipeline(model, designs, args):
    """With another seed than the search's, so that no library is scored on events that chose it."""
    return Pipeline(designs, Networks(model), Settings(seed=args.seed + 1))


def named(space, codes):
    return [space.design(code, f"code{number}") for number, code in enumerate(codes)]


def binary_codes(bits):
    """The usual layouts that fit the constraints. Each marks the direction, or many codes would be mirror images.

    One has a large label and then the bits, over the whole scaffold. The other has the bits between two fixed labels,
    packed toward one end.
    """
    first_bp, last_bp = RULES.spacing_bp + 165, RULES.length_bp - RULES.spacing_bp - 105
    spread_bp = np.linspace(first_bp, last_bp, bits + 1).round()
    packed_bp = RULES.spacing_bp + 105 + (RULES.spacing_bp + 210) * np.arange(bits + 2.0)
    layouts = [([Label(spread_bp[0], 330)], spread_bp[1:])]
    layouts += [([Label(packed_bp[0], 210), Label(packed_bp[-1], 210)], packed_bp[1:-1])]
    return [
        [
            Design(
                "".join(map(str, word)),
                RULES.length_bp,
                (*fixed, *(Label(site_bp, 210) for site_bp, bit in zip(sites_bp, word, strict=True) if bit)),
            )
            for word in product((0, 1), repeat=bits)
        ]
        for fixed, sites_bp in layouts
        if len(fixed) + bits <= RULES.most_labels
    ]


def scores(screening):
    return {"accuracy": screening.accuracy, "standard_error": screening.standard_error, **screening.by_conformation}


def time_commands(args, space, rng, scratch):
    """The searched library of 32, and what the two commands cost a new user, whose cache is empty."""
    common = ["--quiet", "--seed", args.seed, *(["--model", args.model] if args.model else [])]
    write_designs(scratch / "large.toml", named(space, space.distinct(rng, LARGE)))
    commands = {
        f"design {HEADLINE}": ["design", "--count", HEADLINE, "--out", scratch / "searched.toml"],
        f"screen {LARGE}": ["screen", scratch / "large.toml", "--out", scratch / "large"],
    }
    costs = {"machine": machine()}
    for name, words in commands.items():
        command, started_s = [sys.executable, "-m", "lsmjax", *map(str, words + common)], time.monotonic()
        environment = os.environ | {"LSMJAX_CACHE": str(scratch / f"cache of {name}")}
        with subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
        peak_gb = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        cpu_s = usage.ru_utime + usage.ru_stime
        costs[name] = {"wall_s": time.monotonic() - started_s, "cpu_s": cpu_s, "peak_gb": peak_gb}
    return {HEADLINE: read_designs(scratch / "searched.toml")}, costs


def check_prediction(model, designs, kind, pore, args, scratch):
    """A continuous recording goes through `analyze`. An event that it misses or rejects counts as wrong."""
    count, path = 256 if args.quick else 2048, scratch / "recording.abf"
    truth = simulate(designs, count, path, pore=pore, seed=args.seed + 2).truth
    events = analyze(path, designs=designs, model=model, draw_map=False, seed=args.seed + 1).events
    events = events[events["status"] == "ok"]
    spans_s = (np.column_stack([rows["start_s"], rows["start_s"] + rows["dwell_s"]]) for rows in (events, truth))
    ours, theirs = match(*spans_s)
    right = np.sum(events["design"].to_numpy()[ours] == truth["design"][theirs])
    pores = experiment({"pore": pore}, designs).pores
    each = 4 * count // len(designs)
    predicted = screen_designs(pipeline(model, designs, args), pores, events_a_design=each).accuracy
    name = f"{len(designs)} {kind}, {pore.replace('nm', ' nm')}"
    return _check(name, "simulated", predicted, right, count) | {"of_kept_events": right / len(ours)}


def check_like(model, name, pore, changes, args, scratch):
    """A run of the second simulator is both given to `like` and read. Broken molecules count on both sides."""
    designs, path = [three_sites()], scratch / "second.npz"
    events, truth = second_simulator.simulate(designs, 2000, pore, seed=args.seed, **changes)
    path.unlink(missing_ok=True)
    write_events(path, events)
    screening = screen(designs, like=path, model=model, seed=args.seed)
    calls = identify(path, designs, model=model)
    right = (calls["word"] == truth.word)[calls["status"] == "ok"]
    return _check(name, "second simulator", screening.with_broken or screening.word_accuracy, right.sum(), len(right))


def check_measured(model, args):
    """All candidates are offered. The events that passed their authors' filter stand for the whole molecules."""
    measured, path = read_measured(args.measured), args.measured / "events.npz"
    screening = screen(measured.designs, like=path, model=model, seed=args.seed)
    right = identify(path, measured.designs, model=model)["design"].to_numpy() == measured.design
    return [
        _check("measured, whole", "measured", screening.accuracy, right[measured.scored].sum(), measured.scored.sum()),
        _check("measured, all", "measured", screening.with_broken or screening.accuracy, right.sum(), len(right)),
    ]


def _check(name, data, predicted, right, count):
    found = right / count
    error = np.sqrt(found * (1 - found) / count)
    return {
        "name": name,
        "data": data,
        "predicted": predicted,
        "found": found,
        "standard_error": error,
        "events": count,
    }


def summary(numbers):
    count = numbers["headline_count"]
    accuracy = {kind: row[count]["accuracy"] for kind, row in numbers["libraries"].items()}
    yield study.verdict(f"accuracy of {count} searched designs", accuracy["searched"], ">=", ACCURACY)
    for kind in ("random", "binary"):
        ratio = (1 - accuracy["searched"]) / max(1 - accuracy[kind], 1e-9)
        yield study.verdict(f"errors over {kind} designs' (read at {accuracy[kind]:.3f})", ratio, "<", ERROR_RATIO)
    for check in numbers["predictions"]:
        name = f"{check['name']}: predicted {check['predicted']:.3f}, found {check['found']:.3f}"
        gap = abs(check["predicted"] - check["found"])
        name += " (a development figure: these events guided the simulator)" * (check["data"] == "measured")
        yield study.verdict(name, gap, "<", PREDICTION_ERROR if check["data"] == "simulated" else LIKE_ERROR)
    if costs := numbers["costs"]:
        yield study.verdict(f"design --count {HEADLINE}, seconds", costs[f"design {HEADLINE}"]["wall_s"], "<", SEARCH_S)
        yield study.verdict(f"screen {LARGE} designs, seconds", costs[f"screen {LARGE}"]["wall_s"], "<", LARGE_S)
        yield study.verdict(f"screen {LARGE} designs, GB", costs[f"screen {LARGE}"]["peak_gb"], "<", LARGE_GB)


def draw(numbers, library):
    figure = study.figure(3.0)
    sizes, barcodes, checks = figure.subplots(1, 3, width_ratios=[1.15, 0.9, 1.1])
    for kind, row in numbers["libraries"].items():
        accuracy, error = ([scored[key] for scored in row.values()] for key in ("accuracy", "standard_error"))
        sizes.errorbar(list(row), accuracy, 1.96 * np.array(error), fmt="o-", elinewidth=0.7, label=kind)
    sizes.set(xscale="log", xlabel="designs in the library", ylabel="accuracy on single events", ylim=(None, 1))
    sizes.set_xticks(COUNTS, map(str, COUNTS))
    sizes.set_xlim(0.8 * COUNTS[0], 1.25 * COUNTS[-1])
    sizes.minorticks_off()
    sizes.legend()
    study.title(sizes, "A", "10 nm pore, half the events folded")

    barcodes.hlines(range(len(library)), 0, RULES.length_bp / 1000, color=study.GREY, linewidth=0.5)
    for row, design in enumerate(library):
        spans = [((label.centre_bp - label.size_bp / 2) / 1000, label.size_bp / 1000) for label in design.labels]
        barcodes.broken_barh(spans, (row - 0.3, 0.6), color=study.COLOURS[0], linewidth=0, zorder=3)
    barcodes.set(xlabel="position (kbp)", yticks=[], ylim=(len(library), -1))
    barcodes.spines["left"].set_visible(False)
    study.title(barcodes, "B", f"{len(library)} searched designs")

    for colour, check in zip(cycle(study.COLOURS), numbers["predictions"], strict=False):
        style = {
            "fmt": "s" if check["data"] == "measured" else "o",
            "color": colour,
            "elinewidth": 0.7,
            "clip_on": False,
        }
        checks.errorbar(
            check["predicted"], check["found"], 1.96 * check["standard_error"], label=check["name"], **style
        )
    ends = np.array([min(min(check["predicted"], check["found"]) for check in numbers["predictions"]) - 0.1, 1])
    checks.fill_between(ends, ends - PREDICTION_ERROR, ends + PREDICTION_ERROR, color="#ececec", linewidth=0)
    checks.plot(ends, ends, color=study.GREY, linewidth=0.6)
    checks.set(xlim=ends, ylim=ends, xlabel="predicted by screen (band: ±0.03)", ylabel="found by analyze, ±95%")
    checks.legend(loc="upper left", handletextpad=0.2, borderaxespad=0)
    study.title(checks, "C", "Predicted accuracy")
    return figure


if __name__ == "__main__":
    study.run(main)
