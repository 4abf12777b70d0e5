import io
import json
import os
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

from eval.codes import three_sites
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.api.analyze import analyze
from lsmjax.api.result import Result
from lsmjax.api.simulate import simulate
from lsmjax.cli import build_app
from lsmjax.cli.terminal.endings import stop_requests
from lsmjax.errors import InputError
from lsmjax.formats.designs import read_designs, write_designs
from lsmjax.formats.journal import read_calls
from lsmjax.live.runs import FIRST_EVENTS
from lsmjax.live.stream import Stream
from lsmjax.molecules.barcode import Design, Label
from lsmjax.recordings.sources import read
from tests.live.recordings import RAW_OPTIONS, STARTS_S, assert_starts, counts


def live(source, out, *options):
    build_app()(["live", *map(str, (source, "--out", out, "--no-map", *options))], standalone_mode=False)


def calls_in(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def boxes(tmp_path):
    counts().tofile(tmp_path / "pore.bin")
    return tmp_path / "pore.bin"


@pytest.fixture(scope="module")
def designs(pytestconfig):
    return pytestconfig.rootpath / "examples" / "molecules.toml"


@pytest.fixture(scope="module")
def recording(tmp_path_factory, designs):
    path = tmp_path_factory.mktemp("live") / "run.abf"
    simulate(designs, 600, path, events_per_s=300)
    return path


@pytest.fixture(scope="module")
def offline(recording, designs):
    return analyze(recording, designs=designs, draw_map=False)


def assert_agree(calls, offline):
    found = pd.DataFrame(calls).fillna({"design": "", "conformation": ""})
    assert list(found) == list(offline.events) and found["index"].tolist() == list(range(len(offline.events)))
    np.testing.assert_allclose(found["start_s"], offline.events["start_s"], atol=2e-5)
    for name in ("status", "design"):
        assert (found[name] == offline.events[name]).mean() >= 0.99
    assert (found["conformation"] == offline.events["conformation"]).mean() >= 0.97


def test_live_agrees_with_offline_and_ends_with_the_same_results(recording, designs, offline, tmp_path, capsys):
    live(recording, tmp_path, "--designs", designs, "--replay")
    printed, result = capsys.readouterr(), Result.load(tmp_path)
    assert_agree(calls_in(printed.out), offline)
    assert result.summary["mixture"] == offline.summary["mixture"]
    np.testing.assert_array_equal(result.embeddings, offline.embeddings)
    assert all(words in printed.err for words in ("a second", "backlog", "channel Input: ", "DB11DB6 ", "% to "))
    assert "fitting" not in [line for line in printed.err.splitlines() if "backlog" in line][-1]


def test_a_stream_agrees_with_offline(recording, designs, offline):
    (channel,) = read(recording).items
    stream = Stream(channel.sample_rate_hz, designs, pa_per_count=channel.pa_per_count)
    assert_agree(
        [call for block in channel.blocks(20_000) for call in stream.push(block.raw)] + stream.flush(), offline
    )
    for design in read_designs(designs):
        share, expected = stream.mixture().shares[design.name], offline.summary["mixture"][design.name]
        assert share[1:] == pytest.approx([expected[key] for key in ("fraction", "low", "high")], abs=0.02)


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    """A code with two words in it, and a design that is absent."""
    folder, code = tmp_path_factory.mktemp("coded"), three_sites()
    write_designs(folder / "designs.toml", [code, Design("absent", 7228, (Label(3600, 300, site="lone"),))])
    simulate([code], 300, folder / "run.abf", words={"b100": 3, "b011": 1}, events_per_s=300)
    return folder / "run.abf", folder / "designs.toml"


def test_words_are_those_of_offline_and_are_shown_and_kept(coded, tmp_path, capsys):
    live(coded[0], tmp_path, "--designs", coded[1], "--idle", 0.01)
    printed, final = capsys.readouterr(), Result.load(tmp_path)
    calls, kept = pd.DataFrame(calls_in(printed.out)), pd.DataFrame(read_calls(tmp_path / "live-1.journal"))
    same = calls["word"].fillna("") == final.events["word"]
    # The pore is fitted to fewer events at first, which may tip a doubtful call and no other.
    assert same.mean() >= 0.98 and same[final.events["word_probability"] > 0.9].all()
    assert (calls["word_probability"] - final.events["word_probability"]).abs().median() < 0.01
    pd.testing.assert_frame_equal(kept, calls[calls["status"] == "ok"][list(kept)].reset_index(drop=True))
    filled, word = re.findall(r"bit1 filled ([\d.]+)%.*words: b100 (\d+)%, b011", printed.err)[-1]
    assert float(filled) == pytest.approx(100 * final.summary["sites"]["code"]["bit1"]["fraction"], abs=1.5)
    assert float(word) == pytest.approx(75, abs=4) and "lone filled" not in printed.err


def test_a_precision_holds_for_the_occupancies_too(coded, tmp_path):
    live(coded[0], tmp_path, "--designs", coded[1], "--idle", 0.01, "--until-precision", 0.1, "--quiet")
    sites = Result.load(tmp_path).summary["sites"]["code"].values()
    assert max(site["high"] - site["low"] for site in sites) / 2 == pytest.approx(0.1, abs=0.01)


def test_calls_go_on_while_a_run_is_refitted_and_do_not_hang_on_how_long_that_takes(coded, monkeypatch):
    (channel,), fit, released, sizes = read(coded[0]).items, Pipeline.fit, threading.Event(), []

    def called(block):
        stream, calls = Stream(channel.sample_rate_hz, coded[1], pa_per_count=channel.pa_per_count), []
        for part in channel.blocks(block, 0, round(0.6 * channel.sample_rate_hz)):
            calls += stream.push(part.raw)
            if len(calls) > 90:
                released.set()
        return pd.DataFrame(calls + stream.flush())

    def held_up(pipeline, measured):
        sizes.append(len(measured.events))
        assert len(measured.events) <= FIRST_EVENTS or released.wait(60)
        return fit(pipeline, measured)

    monkeypatch.setattr(Pipeline, "fit", held_up)
    slow, quick = called(20_000), called(500_000)
    assert any(FIRST_EVENTS < size < 90 for size in sizes) and len(slow) > 130
    assert slow["word"].tolist() == quick["word"].tolist()
    np.testing.assert_allclose(slow["word_probability"], quick["word_probability"], atol=1e-3)


def test_tuning_to_sites_is_refused_before_any_sample(coded):
    with pytest.raises(InputError, match="Leave out `tune`"):
        Stream(1e6, coded[1], tune=True)


def test_it_stops_once_the_shares_are_known_well_enough(recording, designs, tmp_path, capsys):
    live(recording, tmp_path, "--designs", designs, "--until-precision", 0.08, "--idle", 0.01)
    result = Result.load(tmp_path)
    assert len(calls_in(capsys.readouterr().out)) == len(result.events) < 500
    assert (result.mixture["high"] - result.mixture["low"]).max() / 2 == pytest.approx(0.08, abs=0.008)


def test_it_stops_at_a_count(boxes, tmp_path, capsys):
    live(boxes, tmp_path / "out", *RAW_OPTIONS, "--until-events", 40, "--quiet")
    assert_starts(calls_in(capsys.readouterr().out), STARTS_S[:40])
    assert Result.load(tmp_path / "out").summary["events"]["ok"] == 40


@pytest.mark.parametrize("samples", [100_000, 0])
def test_a_writer_that_dies_within_a_sample_leaves_whole_results(tmp_path, monkeypatch, capsys, samples):
    reader, writer = os.pipe()

    def amplifier():
        with open(writer, "wb") as pipe:
            pipe.write(np.column_stack([counts(0), counts(1)])[:samples].tobytes() + b"abc")

    threading.Thread(target=amplifier).start()
    with open(reader) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        live("-", tmp_path, *RAW_OPTIONS, "--channels", 2, "--scale", 0.5)
    printed, result, each = capsys.readouterr(), Result.load(tmp_path), len(STARTS_S) if samples else 0
    assert len(calls_in(printed.out)) == 2 * each and result.events["channel"].tolist() == ["0"] * each + ["1"] * each
    np.testing.assert_allclose(result.events["area_pc"], 0.3, rtol=0.05)
    assert "middle of a sample" in " ".join(result.warnings) and "middle of a sample" in printed.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_a_signal_ends_with_whole_results(boxes, tmp_path, monkeypatch, number):
    class Interrupting(io.StringIO):
        def write(self, text):
            if not self.tell():
                signal.raise_signal(number)
                signal.raise_signal(number)  # as a launcher echoes it
            return super().write(text)

    monkeypatch.setattr(sys, "stdout", Interrupting())
    before = signal.getsignal(number)
    live(boxes, tmp_path / "out", *RAW_OPTIONS, "--idle", 0)
    assert_starts(calls_in(sys.stdout.getvalue()), STARTS_S)
    assert len(Result.load(tmp_path / "out").events) == len(STARTS_S) and signal.getsignal(number) == before


def test_a_later_signal_ends_the_process(monkeypatch):
    monkeypatch.setattr("lsmjax.cli.terminal.endings._ECHO_S", 0.0)
    raised, raise_signal = [], signal.raise_signal
    monkeypatch.setattr(signal, "raise_signal", lambda number: raised.append(signal.getsignal(number)))
    with stop_requests() as stop:
        raise_signal(signal.SIGINT)
        assert stop.is_set() and not raised
        raise_signal(signal.SIGINT)
    assert raised == [signal.SIG_DFL]


def test_closed_pipes_end_with_whole_results(boxes, tmp_path, monkeypatch):
    (unread, calls), (unseen, messages) = os.pipe(), os.pipe()
    os.close(unread)
    os.close(unseen)
    with open(calls, "w") as stdout, open(messages, "w") as stderr, monkeypatch.context() as patched:
        patched.setattr(sys, "stdout", stdout)
        patched.setattr(sys, "stderr", stderr)
        live(boxes, tmp_path / "out", *RAW_OPTIONS, "--idle", 0)
    assert len(Result.load(tmp_path / "out").events) == len(STARTS_S)


def test_after_sigkill_every_reported_event_can_be_analysed(tmp_path):
    command = [sys.executable, "-m", "lsmjax", "live", "-", "--out", tmp_path, *RAW_OPTIONS]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(counts().tobytes())
        process.stdin.flush()
        calls = [json.loads(process.stdout.readline()) for _ in STARTS_S]
        process.kill()
    assert not (tmp_path / "events.csv").exists()
    assert_starts(calls, analyze(tmp_path, draw_map=False).events["start_s"])


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("absent.abf", [], "does not exist"),
        ("pore.bin", [], "--dtype and --sample-rate and --unit"),
        ("pore.bin", ["--until-precision", 0.05], "--designs"),
        ("pore.bin", ["--until-precision", 5], "under 0.5"),
        ("pore.bin", ["--channels", 2], "describe a pipe"),
        ("pore.bin", ["--idle", -1], "--idle"),
        ("pore.bin", ["--min-area", -1], "--min-area is -1 pC"),
        ("pore.bin", [*RAW_OPTIONS, "--channel", 3], "no current channel"),
        ("-", ["--replay"], "finished file"),
        ("-", ["--unit", "pA"], "--dtype and --sample-rate"),
        ("-", [*RAW_OPTIONS, "--channels", 0], "--channels from 1"),
    ],
)
def test_bad_requests_write_nothing(boxes, monkeypatch, source, options, message):
    monkeypatch.chdir(boxes.parent)
    os.utime(boxes, (0, 0))  # long finished, so nothing is worth waiting for
    with boxes.open() as stdin, pytest.raises(InputError, match=message):
        monkeypatch.setattr(sys, "stdin", stdin)
        live(source, "out", *options)
    assert not (boxes.parent / "out").exists()
