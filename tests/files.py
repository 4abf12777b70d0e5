"""Files as instruments write them, built from the formats' descriptions and not with the code under test."""

import json
import sqlite3
import struct
from base64 import b64encode
from contextlib import closing

import numpy as np
import pytest


class Make:
    def __init__(self, folder):
        self.folder = folder

    def file(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else bytes(content))
        return path

    def abf1(self, name, frames, rate_hz, sweeps=1, telegraph=None):
        """Every signal in nA, at 10 / 32768 / 0.5 / 2 / 4 nA a count and 0.25 nA off zero."""
        head, signals = bytearray(6144), frames.shape[1]
        struct.pack_into("<4sfhihi", head, 0, b"ABF ", 1.83, 5 if sweeps > 1 else 3, frames.size, 0, sweeps)
        struct.pack_into("<i", head, 40, 12)
        struct.pack_into("<hf", head, 120, signals, 1e6 / rate_hz / signals)
        struct.pack_into("<i", head, 138, frames.size // sweeps)
        struct.pack_into("<ffi", head, 244, 10, 10, 32768)
        struct.pack_into("<h", head, 1410, 1)  # a signal conditioner
        for position in range(signals):
            adc = 2 * position + 1
            struct.pack_into("<h", head, 410 + 2 * position, adc)
            struct.pack_into("10s", head, 442 + 10 * adc, b"Im%d      " % adc)
            struct.pack_into("8s", head, 602 + 8 * adc, b"nA      ")
            for table, value in {730: 4, 922: 0.5, 986: 0.75, 1050: 2, 1114: 0.5, 4576: telegraph or 7}.items():
                struct.pack_into("<f", head, table + 4 * adc, value)
            struct.pack_into("<h", head, 4512 + 2 * adc, bool(telegraph))
        return self.file(name, head + frames.astype("<i2").tobytes())

    def abf2(self, name, current, rate_hz=1e7, pa_per_count=1.0, claimed=None):
        """Current and then voltage, as Elements writes them."""
        frames = np.column_stack([current, np.full(len(current), 200)]).astype("<i2")
        head, names = bytearray(2048), b"SSCH" + bytes(40) + b"EDR\0Input\0pA\0Vc\0mV\0"
        struct.pack_into("<4s4BII", head, 0, b"ABF2", 0, 0, 0, 2, 512, 1)
        values = frames.size if claimed is None else claimed
        for number, entry in {0: (1, 512, 1), 1: (2, 128, 2), 9: (3, len(names), 5), 10: (4, 2, values)}.items():
            struct.pack_into("<IIq", head, 76 + 16 * number, *entry)
        struct.pack_into("<hf", head, 512, 3, 1e6 / rate_hz)
        struct.pack_into("<ffi", head, 512 + 110, 1, 1, 32768)
        for signal in range(2):
            struct.pack_into("<f8xffff", head, 1024 + 128 * signal + 28, 1, 1 / 32768 / pa_per_count, 0, 1, 0)
            struct.pack_into("<ii", head, 1024 + 128 * signal + 74, 2 + 2 * signal, 3 + 2 * signal)
        head[1536 : 1536 + len(names)] = names
        return self.file(name, head + frames.tobytes())

    def edh(self, name, active="1"):
        text = f"EDH Version: 2.0\nRange: 200 nA\nSampling frequency (SR): 200 kHz\nActive channels: {active}\n"
        return self.file(name, text)

    def vc400(self, name, codes, embedded=False):
        """At -1.25 pA a count, and -100 pA off zero."""
        settings = json.dumps(
            {"global": {"f_sampling": 5e6, "filter_gain": 2}, "channel": {"tia_gain": -5e7, "i_offset": 1e-10}}
        )
        if not embedded:
            self.file(name.replace(".log", ".json"), settings)
        header = f"{settings:<201}<END HEADER>".encode() if embedded else b""
        return self.file(name, header + np.asarray(codes, "<i2").tobytes())

    def poriscope(self, name, traces, channels=(0,)):
        with closing(sqlite3.connect(self.folder / name)) as database, database:
            database.execute("CREATE TABLE channels (channel_id, samplerate, data_format)")
            database.execute("CREATE TABLE events (channel_id, absolute_start, padding_before, raw_data)")
            for channel in channels:
                database.execute("INSERT INTO channels VALUES (?, 500000.0, '<f8')", (channel,))
                rows = [(channel, 500_000 * at, np.asarray(trace, "<f8").tobytes()) for at, trace in enumerate(traces)]
                database.executemany("INSERT INTO events VALUES (?, ?, 10, ?)", rows)
        return self.folder / name

    def mosaic(self, name, traces, statuses):
        with closing(sqlite3.connect(self.folder / name)) as database, database:
            database.execute("CREATE TABLE analysisinfo AS SELECT 250000.0 AS FsHz")
            database.execute("CREATE TABLE metadata (ProcessingStatus, AbsEventStart, EventStart, TimeSeries)")
            stored = [b64encode(np.asarray(trace, "<f8").tobytes()).decode() for trace in traces]
            database.executemany("INSERT INTO metadata VALUES (?, 5.1, 0.1, ?)", zip(statuses, stored, strict=True))
        return self.folder / name

    def tdms(self, name, segments, **properties):
        nptdms = pytest.importorskip("nptdms")
        with nptdms.TdmsWriter(self.folder / name) as writer:
            for values in segments:
                writer.write_segment([nptdms.ChannelObject("run", "ai0", np.asarray(values, float), properties)])
        return self.folder / name

    def tdms_channels(self, name, channels, **properties):
        """A segment for each "group/channel"."""
        nptdms = pytest.importorskip("nptdms")
        with nptdms.TdmsWriter(self.folder / name) as writer:
            for place, values in channels.items():
                writer.write_segment([nptdms.ChannelObject(*place.split("/"), np.asarray(values), properties)])
        return self.folder / name

    def hdf5(self, name, content, **layout):
        """A key such as "group@rate" is an attribute. `layout` applies to the arrays."""
        import h5py

        with h5py.File(self.folder / name, "w") as file:
            for key, value in content.items():
                if "@" in key:
                    file[key.partition("@")[0] or "/"].attrs[key.partition("@")[2]] = value
                else:
                    file.create_dataset(key, data=value, **(layout if np.ndim(value) else {}))
        return self.folder / name

    def matlab(self, name, content, **options):
        from scipy.io import savemat

        savemat(self.folder / name, content, **options)
        return self.folder / name

    def matlab_73(self, name, content):
        """A dict is a struct, a list of dicts an array of structs, and any other list a cell array."""
        import h5py

        def store(group, key, value):
            if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
                node, kind = group.create_group(key), "struct"
                for field in value if isinstance(value, dict) else ():
                    store(node, field, value[field])
                for field in value[0] if isinstance(value, list) else ():
                    node[field] = references([item[field] for item in value])
            elif isinstance(value, list):
                node, kind = group.create_dataset(key, data=references(value)), "cell"
            elif isinstance(value, str):
                node, kind = group.create_dataset(key, data=np.array([[*map(ord, value)]], "u2").T), "char"
            else:
                node, kind = group.create_dataset(key, data=np.atleast_2d(value).T.astype(float)), "double"
            node.attrs["MATLAB_class"] = np.bytes_(kind)
            return node

        def references(values):
            hidden = file.require_group("#refs#")
            return np.array([[store(hidden, str(len(hidden)), value).ref] for value in values], h5py.ref_dtype)

        with h5py.File(self.folder / name, "w", userblock_size=512) as file:
            for key, value in content.items():
                store(file, key, value)
        with (self.folder / name).open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return self.folder / name

    def events(self, name="events.npz", save=np.savez, **changes):
        arrays = {"current": np.arange(9.0), "offsets": [0, 4, 9], "sample_rate_hz": 250e3, "unit": "nA"} | changes
        path = self.file(name, b"")
        save(path, **{key: value for key, value in arrays.items() if value is not None})
        return path


@pytest.fixture
def make(tmp_path):
    return Make(tmp_path)


@pytest.fixture
def resident_mb():
    """This process's resident memory, where the system tells it."""

    def measure():
        try:
            with open("/proc/self/statm") as status:
                return int(status.read().split()[1]) * 4096 / 1e6
        except OSError:
            pytest.skip("resident memory is read from /proc")

    return measure
