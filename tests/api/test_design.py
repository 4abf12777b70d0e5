import json
import os
import re
import socket
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import lsmjax
from lsmjax import screen
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.api.simulate import simulate
from lsmjax.cli import build_app
from lsmjax.codebook import readout, search, selection
from lsmjax.codebook import screening as scoring
from lsmjax.codebook.layouts import CodeSpace, code_layouts
from lsmjax.errors import InputError
from lsmjax.formats.designs import read_designs, write_designs
from lsmjax.molecules.barcode import Design, Label, twins
from lsmjax.molecules.constraints import Constraints, Space


def design(name, *centres_bp):
    return Design(name, 7228, tuple(Label(centre_bp, 210) for centre_bp in centres_bp))


RULER, LEFT = design("ruler", *range(900, 6400, 900)), design("left", 1000, 1800, 3000)
LIBRARY = [
    RULER,
    replace(RULER, name="copy"),
    LEFT,
    replace(LEFT.mirrored(), name="right"),
    design("<script>alert(1)</script>", 3600),
    design("bare"),
]


def command(*words):
    build_app()(list(map(str, words)), standalone_mode=False)


@pytest.fixture(scope="module", autouse=True)
def fewer_events():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scoring, "_EVENTS", 1200)
        patch.setattr(scoring, "_EVENTS_WITH_SITES", 500)
        yield


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("screen")
    write_designs(folder / "designs.toml", LIBRARY)
    command("screen", folder / "designs.toml", "--no-tune", "--out", folder)
    return json.loads((folder / "screen.json").read_text()), (folder / "report.html").read_text(encoding="utf-8")


def test_twins_are_a_coin_toss_and_the_rest_are_told_apart(screened):
    found, _ = screened
    confusion = np.array(found["confusion"])
    assert found["designs"] == [item.name for item in LIBRARY]
    np.testing.assert_allclose(confusion.sum(axis=1), 1)
    assert found["accuracy"] == pytest.approx(confusion.diagonal().mean())
    np.testing.assert_allclose(confusion.diagonal()[:4].reshape(2, 2).mean(axis=1), 0.5, atol=0.07)
    assert confusion.diagonal()[4:].min() > 0.8
    assert found["events_for_call"][:4] == [None] * 4 and max(found["events_for_call"][4:]) < 20


def test_twins_are_named(screened):
    found, _ = screened
    worst = {(pair["first"], pair["second"], pair["twins"]) for pair in found["worst_pairs"][:2]}
    assert worst == {("ruler", "copy", "identical"), ("left", "right", "mirror images")}
    assert [(pair["first"], pair["second"]) for pair in found["mirror_collisions"]] == [("left", "right")]
    assert found["pairs_within_margin"] == 2
    assert "'ruler' and 'copy' are identical" in found["warnings"][0]


def test_the_page_shows_each_design_with_traces_and_keeps_names_as_text(screened):
    _, page = screened
    assert page.count('aria-label="a linear event"') == 2 * page.count('aria-label="a folded event"') == 12
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page


def test_the_first_format_has_lost_no_key(screened, pytestconfig):
    stored = json.loads((pytestconfig.rootpath / "tests" / "stored" / "screen-format-1.json").read_text())
    assert {key: type(screened[0][key]) for key in stored} == {key: type(value) for key, value in stored.items()}


ONE_OF_TWO = """
import sys, jax.numpy as jnp
from lsmjax.cli import build_app
from lsmjax.codebook import blocks, screening
screening._EVENTS = 1200
build_app()(sys.argv[1:], standalone_mode=False)
print(*blocks.over_blocks(lambda block: [[jnp.ones(1).device.local_hardware_id]], 4, "", lambda *_: None)[0])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="JAX cannot join processes on Windows")
def test_two_processes_give_the_result_of_one_and_use_all_their_devices(screened, tmp_path):
    write_designs(tmp_path / "designs.toml", LIBRARY)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        words = ["screen", "designs.toml", "--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--processes", "2"]
    options = {"cwd": tmp_path, "env": os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, "stdout": subprocess.PIPE}
    processes = [
        subprocess.Popen([sys.executable, "-c", ONE_OF_TWO, *words, "--process-id", n, "--out", f"host{n}"], **options)
        for n in "01"
    ]
    try:
        first, second = (process.communicate(timeout=400)[0].decode() for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert json.loads((tmp_path / "host0" / "screen.json").read_text()) == screened[0]
    assert "Predicted accuracy" in first and "Predicted" not in second and not (tmp_path / "host1").exists()
    assert first.endswith("0 1 0 1" + os.linesep)


def test_a_large_library_is_read_by_near_neighbours_as_the_whole_lattice_reads_it(tmp_path, monkeypatch):
    space = Space(Constraints(sizes_bp=(210,), most_labels=3))
    designs = list(map(space.design, space.distinct(np.random.default_rng(0), 64), map(str, range(64))))
    monkeypatch.setattr(scoring, "_ROWS_AT_ONCE", 20)
    monkeypatch.setattr(scoring, "MOST_IN_MATRICES", 40)
    whole = screen(designs)
    monkeypatch.setattr(readout, "MANY_DESIGNS", 40)
    monkeypatch.setattr(readout, "NEIGHBOURS", 12)
    near = screen(designs, tmp_path)
    # The events are the same, so only the shortcut differs.
    assert whole.accuracy < 0.9 and np.abs(near.confusion - whole.confusion).sum() / 2 / 64 < 0.04
    assert near.accuracy == pytest.approx(whole.accuracy, abs=0.015)
    assert near.pairs_within_margin == np.triu(near.distances < 0.2, 1).sum() > 0
    saved = json.loads((tmp_path / "screen.json").read_text())
    rows, columns, shares = map(list, zip(*saved["confusion_cells"], strict=True))
    assert saved["confusion"] is None and near.confusion[rows, columns].tolist() == shares
    assert sum(shares) == pytest.approx(64)


def test_rings_are_screened_as_rings():
    ring = replace(design("ring", 1000, 2200), circular=True)
    turned = replace(design("turned", 4000, 5200), circular=True)
    found = screen([ring, turned, replace(ring, name="cut", circular=False)])
    assert found.worst_pairs[0].twins == "identical" and found.distances[0, 1] < 0.05 < found.distances[0, 2]


def test_the_best_candidates_are_chosen_under_their_own_names(tmp_path, monkeypatch):
    monkeypatch.setitem(search.search_designs.__kwdefaults__, "rounds", 1)
    monkeypatch.setattr(selection, "_FIELD_EVENTS", 400)
    good = [RULER, design("pairs", 900, 1600, 5500, 6200), design("middle", 2500, 3200, 3900, 4600)]
    # Labels that the pore cannot see, which no distance between designs would show.
    faint = [
        Design(f"faint{n}", 7228, tuple(Label(800 + 400 * n + 900 * k, 210, 0.03) for k in range(4))) for n in range(4)
    ]
    poor = [*faint, *(design(f"left{n}", 1000, 1800 + 40 * n, 3000) for n in range(7)), design("single", 3600)]
    write_designs(tmp_path / "ours.csv", [*poor, *good])
    write_designs(tmp_path / "kept.toml", [LEFT])
    command(
        "design",
        "--count",
        4,
        "--from",
        tmp_path / "ours.csv",
        "--keep",
        tmp_path / "kept.toml",
        "--out",
        tmp_path / "best.toml",
    )
    assert read_designs(tmp_path / "best.toml") == [LEFT, *good]


def test_the_prediction_holds_for_events_that_take_the_road_of_a_file(screened):
    simulation = simulate(LIBRARY, 768, seed=9)
    pipeline = Pipeline(LIBRARY)
    calls = pipeline.identify(pipeline.measure(simulation.events)).calls
    # Which twin is called is chance, and would only add noise.
    group = np.array([0, 0, 1, 1, 2, 3])
    true = np.array([screened[0]["designs"].index(name) for name in simulation.truth["design"]])
    predicted = np.sum(np.array(screened[0]["confusion"]) * (group == group[:, None])) / len(group)
    assert np.mean((group[calls.design] == group[true]) & (calls.design >= 0)) == pytest.approx(predicted, abs=0.03)


def test_a_lone_code_s_errors_are_those_that_its_events_then_get(tmp_path, capsys):
    sites = Label(2400, 150, site="<plain>"), Label(3800, 60, 0.12, site="faint")
    code = Design("code", 7228, (Label(600, 300), Label(1400, 150), *sites))
    write_designs(tmp_path / "code.toml", [code])
    command("screen", tmp_path / "code.toml", "--out", tmp_path)
    found = json.loads((tmp_path / "screen.json").read_text())
    predicted, simulation = found["words"]["code"], simulate([code], 500, seed=9)
    read = lsmjax.identify(simulation.events, [code])["word"].to_numpy(str)
    wrong = np.array([list(word) for word in read]) != np.array([list(word) for word in simulation.truth["word"]])
    assert predicted["site_errors"]["faint"] > 0.15 > 5 * predicted["site_errors"]["<plain>"]
    # Three standard errors of the difference between two runs of 500.
    assert list(predicted["site_errors"].values()) == pytest.approx(wrong.mean(axis=0)[1:], abs=0.09)
    assert 1 - found["word_accuracy"] == pytest.approx(predicted["word_error"])
    assert predicted["word_error"] == pytest.approx(wrong.any(axis=1).mean(), abs=0.09)
    assert "faint" in capsys.readouterr().out and "&lt;plain&gt;" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("last_bp", "cause"), [(5228, "b10 .* b01 .* mirror images"), (5290, "ends of 'code' look alike")]
)
def test_a_code_that_reads_alike_from_both_ends_is_told_where_a_label_would_help(last_bp, cause, monkeypatch):
    monkeypatch.setattr(scoring, "_EVENTS_WITH_SITES", 150)
    code = Design("code", 7228, (Label(2000, 150, site="a"), Label(3614, 150), Label(last_bp, 150, site="b")))
    before = screen([code])
    (warning,) = before.warnings
    place_bp = re.search(f"{cause}.* near ([0-9,]+) bp", warning)[1].replace(",", "")
    after = screen([replace(code, labels=(*code.labels, Label(int(place_bp), 150)))])
    assert not after.warnings and before.word_accuracy < 0.85 < after.word_accuracy


def test_a_code_gets_the_layout_that_reads_best(monkeypatch):
    monkeypatch.setattr(selection, "_ROUND_EVENTS", (20, 20))
    constraints = Constraints(sizes_bp=(180,), spacing_bp=400)
    layouts = code_layouts(CodeSpace(3, None, 7228, (180,), (), 400))
    # One is nearly its own mirror image.
    poor = Design(
        "code", 7228, tuple(Label(1200 * n + 60, 180, site=f"bit{n}" if 1 < n < 5 else None) for n in range(1, 6))
    )
    monkeypatch.setattr("lsmjax.api.design.code_layouts", lambda space: [poor, *code_layouts(space)[:4]])
    found = lsmjax.design(bits=3, constraints=constraints)
    assert found.designs[0] in layouts and found.word_accuracy > 0.9 and not found.warnings


@pytest.mark.parametrize("right", [0.7, 0.85, 0.95])
def test_events_for_a_call_agree_with_the_binomial(right):
    size = scoring.events_for_call(right, (1 - right,))
    wins = {count: binom.sf(count // 2, count, right) for count in scoring.CALL_SIZES}
    assert wins[size] > 0.985 and max(chance for count, chance in wins.items() if count < size) < 0.995


def test_a_search_keeps_what_it_must_and_beats_random_designs(tmp_path, monkeypatch):
    monkeypatch.setitem(search.search_designs.__kwdefaults__, "rounds", 1)
    kept, out = [design("code01", 1000, 2000)], tmp_path / "library.csv"
    write_designs(tmp_path / "kept.toml", kept)
    options = ["--count", 12, "--sizes", 210, "--max-labels", 4, "--no-tune"]
    command("design", *options, "--keep", tmp_path / "kept.toml", "--out", out)
    library = read_designs(out)
    assert library[:1] == kept and len({item.name for item in library}) == 12 and not twins(library)
    assert {label.size_bp for item in library for label in item.labels} == {210}
    assert {len(item.labels) for item in library} <= {2, 3, 4}

    space = Space(Constraints(sizes_bp=(210,), most_labels=4))
    random = map(space.design, space.distinct(np.random.default_rng(1), 12), "abcdefghijkl")
    ours, theirs = (1 - screen(designs, tune=False).accuracy for designs in (library, list(random)))
    assert ours < 0.75 * theirs


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("screen one.toml --out out", r"one\.toml holds only 'ruler'"),
        ("screen two.toml --like-designs one.toml --out out", "Give --like too"),
        ("screen gone.toml --out out", r"gone\.toml"),
        ("screen two.toml --out one.toml", "is not a folder"),
        ("design --count 1 --out out.toml", "from 2 to 512"),
        ("design --count 513 --out out.toml", "from 2 to 512"),
        ("design --count 8 --out out.json", r"ends in \.toml"),
        ("design --count 2 --keep two.toml --out out.toml", "2 designs to keep"),
        ("design --count 8 --keep two.toml --out two.toml", r"two\.toml"),
        ("design --count 8 --min-labels 8 --spacing 900 --out out.toml", "room for 6 labels"),
        ("design --count 8 --sites 1000,2000 --sizes 210 --out out.toml", "only 3 new designs"),
        ("design --count 8 --sites 100 --out out.toml", "100 bp would not lie"),
        ("design --count 8 --sizes 900 --out out.toml", "outside what the encoder was trained on"),
        ("design --count 8 --max-labels 11 --out out.toml", "from 0 to 10"),
        ("design --count 8 --spacing 20 --out out.toml", "blurs labels together"),
        ("design --count 3 --from two.toml --out out.toml", r"two\.toml has 2 designs to choose from"),
        ("design --count 2 --from two.toml --out two.toml", r"two\.toml"),
        ("design --count 2 --from two.toml --sizes 210 --out out.toml", "takes its designs as they are"),
        ("design --count 2 --from two.toml --tracer gone --out out.toml", "gone"),
        ("screen two.toml --tracer gone --out out", "gone"),
        ("screen two.toml --processes 2 --out out", "go together"),
        ("design --out out.toml", "either --count.* or --bits"),
        ("design --count 8 --bits 3 --out out.toml", "either --count.* or --bits"),
        ("design --count 8 --states 1,2 --out out.toml", "--states is for the sites of a code"),
        ("design --bits 3 --keep two.toml --out out.toml", "Leave them out with --bits"),
        ("design --bits 3 --tune --out out.toml", "Leave it out with --bits"),
        ("design --bits 0 --out out.toml", "from 1 to 128"),
        ("design --bits 3 --states 1 --out out.toml", "two amplitudes"),
        ("design --bits 40 --out out.toml", "40 bits and their fixed labels do not fit"),
        ("design --bits 3 --sites 1000,2000,3000 --out out.toml", "Allow more --sites"),
        ("design --count 8 --length 500 --out out.toml", "from 2,000"),
    ],
)
def test_bad_input_is_refused_before_any_simulation(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    for module in ("inputs", "simulate"):
        monkeypatch.setattr(f"lsmjax.forward.{module}.each_event", None)
    write_designs("one.toml", [RULER])
    write_designs("two.toml", [RULER, LEFT])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=message):
        command(*words.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_constraints_hold_unless_a_keyword_says_otherwise():
    constraints = Constraints(sizes_bp=(210,), sites_bp=(1000, 2000))
    with pytest.raises(InputError, match="only 3 new designs"):
        lsmjax.design(8, constraints=constraints)
    with pytest.raises(InputError, match="only 7 new designs"):
        lsmjax.design(8, constraints=constraints, sites_bp=(1000, 2000, 3000))


def test_too_many_designs_are_refused():
    with pytest.raises(InputError, match="at most 10,000"):
        screen([design(str(number), 1000) for number in range(10_001)])
