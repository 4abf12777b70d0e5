"""The designs that the studies of the decoder read."""

from itertools import product

from lsmjax import Design, Label

# Two fixed labels with three places between them, about where Bell and Keyser's code has them.
_FIXED_BP, _BITS_BP = (875, 2900), (1280, 1870, 2420)


def three_sites(length_bp=7228, states=None):
    """On another scaffold the places keep their shares of the length, and the labels their size."""
    scale = length_bp / 7228
    fixed = [Label(scale * centre_bp, 150) for centre_bp in _FIXED_BP]
    bits = [Label(scale * centre_bp, 150, site=f"bit{n}", states=states) for n, centre_bp in enumerate(_BITS_BP, 1)]
    return Design("code", length_bp, (*fixed, *bits))


def eight_sites():
    fixed = [Label(centre_bp, 150) for centre_bp in (450, 900, 6750)]
    return Design("byte", 7228, (*fixed, *(Label(1550 + 650 * bit, 150, site=f"bit{bit}") for bit in range(8))))


def dense_register():
    """32 sites, each low or high, after one wide label that says which end is which."""
    sites = [Label(900 + 190 * bit, 60, site=f"bit{bit}", states=(0.5, 1.3)) for bit in range(32)]
    return Design("register", 7228, (Label(450, 200), *sites))


def dense_bits():
    """16 sites 370 bp apart, after a wide label and with a fixed one after each eight."""
    places = [Label(800 + 370 * slot, 150, site=None if slot % 9 == 8 else f"bit{slot}") for slot in range(18)]
    return Design("dense", 7228, (Label(350, 330), *places))


def rings():
    places_bp = {"one": (1000,), "near": (1000, 1900), "opposite": (1000, 4600), "three": (1000, 2000, 4500)}
    return [Design(name, 7228, tuple(Label(bp, 200) for bp in own), circular=True) for name, own in places_bp.items()]


def carriers():
    """Four two-bit addresses, each with a site for a protein."""
    target = Label(5200, 60, 1.5, site="target")
    return [
        Design(f"carrier{a}{b}", 7228, (*(Label(bp, 150) for bp in (900, 3150, *[1650] * a, *[2400] * b)), target))
        for a, b in product(range(2), repeat=2)
    ]


def listed(design):
    """Every word of a design with sites, as a design of its own under the word's name."""
    words = ("b" + "".join(map(str, word)) for word in product(*(range(len(site.amplitudes)) for site in design.sites)))
    return [Design(word, design.length_bp, design.with_word(word).labels) for word in words]
