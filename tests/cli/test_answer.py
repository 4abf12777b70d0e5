from lsmjax.cli.terminal.answer import print_answer

SUMMARY = {
    "events": {"total": 100, "ok": 100},
    "mixture": {},
    "clusters": [],
    "variants": [],
    "scale": {"assumed": True},
    "variant_search": {"fewest_detectable": None},
}


def share(fraction, **more):
    return {"count": round(100 * fraction), "fraction": fraction, "low": fraction / 2, "high": 1.0, **more}


def printed(capsys, **entries):
    print_answer(SUMMARY | entries)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_the_sites_and_commonest_words_of_the_designs_that_are_there(capsys):
    mixture = {"absent": share(0), "code": share(1), "unknown": share(0)}
    level = share(0.5, states=[share(0.5), share(0.2), share(0.3)])
    sites = {"absent": {"bit": share(0) | {"fraction": None}}, "code": {"bit": share(0.4), "level": level}}
    words = {"absent": {}, "code": {f"b{number:02}": share(0.2 - number / 100) for number in range(12)}}
    lines = printed(capsys, mixture=mixture, sites=sites, words=words)
    assert {"code bit 40.0% 20.0% to 100.0%", "code level, state 2 30.0% 15.0% to 100.0%"} <= set(lines)
    assert lines[-2:] == ["code b09 11 11.0% 5.5% to 100.0%", "2 more are in summary.json."]
    assert not any(line.startswith("absent bit") for line in lines)


def test_found_molecules_are_printed_with_their_sizes_sites_differences_and_an_assumed_scale(capsys):
    label, near = {"centre_bp": 1032, "size_bp": 150}, {"design": "a", "differences": ["is short", "is bare"]}
    clusters = [
        {"name": name, "size": 50, "design": None, "nearest": nearest, "note": None, **share(0.5)}
        | {"consensus": {"length_bp": 7228, "labels": [label | own]}}
        for name, own, nearest in (("x", {"size_bp": 330}, None), ("y", {"occupancy": 0.3}, near))
    ]
    lines = printed(capsys, clusters=clusters)
    assert "x 50 50.0% 25.0% to 100.0% 7,228 1032 (330)" in lines
    assert "y 50 50.0% 25.0% to 100.0% 7,228 1032 (150) on 30%" in lines
    assert "y is nearest to a, but it is short; it is bare." in lines
    assert "bp (assumed)" in lines[2] and "--length-bp" in lines[-1]
    assert "assumed" not in "".join(printed(capsys, clusters=clusters, scale={"assumed": False}))
