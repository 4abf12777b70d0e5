from pathlib import Path

import numpy as np
import pytest

from lsmjax.api.detect import load_events
from lsmjax.errors import InputError
from lsmjax.formats.journal import Journal, read_calls, read_journal
from lsmjax.signal.events import Events

STORED = [Path(__file__).parents[1] / "stored" / f"live-format-{number}.journal" for number in (1, 2)]
CALL = dict(source="pore", channel="b", index=1, design="α", probability=0.9, word="b01", word_probability=0.8)


def write(folder, calls=()):
    """Two channels take turns, and the second has the first event."""
    journal = Journal(folder)
    journal.add("a", Events.from_traces([], 1e6))
    for number, channel in enumerate("baba"):
        origin = {"source": "pore", "channel": channel, "run": f"pore:{channel}", "index": number // 2}
        journal.add(channel, Events.from_traces([np.full(3 + number, number)], 1e6, "nA", **origin), ["A gap."])
        journal.add_calls(calls if number == 2 else ())
    return journal.path


def test_events_come_back_channel_by_channel_and_every_format_opens(tmp_path):
    for events in map(load_events, (write(tmp_path, [CALL]).parent, *STORED)):
        assert events.columns["run"].tolist() == ["pore:a", "pore:a", "pore:b", "pore:b"]
        assert events.columns["index"].tolist() == [0, 1, 0, 1] and events.warnings == ("A gap.",)
        assert [events.trace_pa(row).tolist() for row in range(4)] == [[1e3 * n] * (3 + n) for n in (1, 3, 0, 2)]


def test_calls_come_back_and_rejected_events_have_none(tmp_path):
    written = write(tmp_path, [CALL | {"index": 0, "design": None}, CALL | {"area_pc": 0.3}])
    assert [read_calls(path) for path in (written, *STORED)] == [[CALL], [], [CALL]]


def test_a_journal_that_breaks_off_anywhere_gives_its_whole_records(tmp_path):
    path = write(tmp_path)
    content, counts, quiet = path.read_bytes(), [], 0
    for size in range(content.index(b"\n") + 1, len(content) + 1):
        path.write_bytes(content[:size])
        events = read_journal(path)
        counts.append(len(events))
        quiet += not any("breaks off" in text for text in events.warnings)
    assert counts == sorted(counts) and counts[-2:] == [3, 4] and quiet == len(set(counts)) == 5


def test_an_earlier_journal_is_never_overwritten(tmp_path):
    assert [write(tmp_path).name for _ in range(2)] == ["live-1.journal", "live-2.journal"]
    assert len(set(load_events(tmp_path).columns["run"])) == 4


def test_a_newer_format_and_an_impossible_place_are_refused(tmp_path):
    path = write(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"format 2", b"format 3"))
    with pytest.raises(InputError, match="Upgrade"):
        load_events(path)
    with pytest.raises(InputError, match="Cannot write"):
        write(path / "below a file")
