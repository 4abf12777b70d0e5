from lsmjax.cli.terminal.answer import print_answer

SUMMARY = {
    "events": {"total": 100, "ok": 100},
    "mixture": {},
    "variants": [],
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


def test_clusters_that_differ_only_in_size_of_label_print_differently(capsys):
    clusters = [
        {"id": 0, "size": 50, "consensus": {"labels": [{"centre_bp": 1032, "size_bp": size}]}} for size in (150, 330)
    ]
    assert printed(capsys, clusters=clusters)[-2:] == ["0 50 50.0% 1032 (150)", "0 50 50.0% 1032 (330)"]
