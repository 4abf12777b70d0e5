from lsmjax.process.repeats import once_each


def test_warnings_that_differ_in_their_run_and_figures_are_said_once():
    few = [f"Run 'p{n}.abf:IN 0' has only {n} usable event{'s' * (n > 1)}. Give 20 or more." for n in range(1, 201)]
    hum = [
        f"{name}, channel 0: the pore's hum, of {pa} pA, was subtracted." for name, pa in (("a b", 1.5), ("c", "1,200"))
    ]
    said = once_each([few[0], hum[0], *few[1:], hum[1]], ["a b", "c"])
    named = ", ".join(f"'p{n}.abf:IN 0'" for n in range(2, 7))
    assert said == [f"{few[0]} The same goes for {named} and 194 more.", f"{hum[0]} The same goes for c."]
    assert once_each(said) == said


def test_other_causes_and_other_things_in_one_file_are_all_said():
    texts = [
        "Cannot read a.abf: it is empty.",
        "Cannot read b.abf: it is damaged.",
        "In run 'x' the label at 100 bp is low.",
        "In run 'x' the label at 900 bp is low.",
        "Variant 1 is doubtful.",
        "Variant 2 is doubtful.",
    ]
    assert once_each(texts + texts[:1]) == texts
