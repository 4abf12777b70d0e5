"""The paper's panels that hold no data: diagrams of the method, and the molecules."""

from eval import study


def flow(figure, letter, text, steps):
    """Boxes in a row, joined by arrows."""
    axes = figure.subplots()
    axes.set(xlim=(0, len(steps)), ylim=(0, 1))
    axes.axis("off")
    for place, step in enumerate(steps):
        axes.fill_between([place + 0.08, place + 0.92], 0.05, 0.95, color="#e8f1f8", linewidth=0)
        axes.text(place + 0.5, 0.5, step, ha="center", va="center", fontsize=7)
        if place:
            axes.annotate("", (place + 0.09, 0.5), (place - 0.09, 0.5), arrowprops={"arrowstyle": "->", "lw": 0.7})
    study.title(axes, letter, text)


def method(figure):
    steps = ["Events, each\nwarped in time", "Encoder, trained\non simulation", "A point in the\nlatent space"]
    flow(figure, "C", "Latent space mapping", [*steps, "Clusters, shares\nand variants", "A barcode for\neach cluster"])


def encoder(figure, model):
    config = model.config
    steps = [f"A trace of\n{model.recipe.samples} samples", f"1D ResNet, up to\n{config.channels[-1]} channels"]
    steps += [f"A unit vector of\n{config.embedding} dimensions", "Loss: near for one\nbarcode, far for two"]
    flow(figure, "A", "The encoder", steps)


def mil(figure, model):
    steps = ["A bag of one\ncluster's events", "Tokens for\neach trace"]
    steps += [
        f"{model.config.layers} rounds of attention\nacross the bag",
        "The chance of a label\nin each of 241 bins",
    ]
    flow(figure, "A", "The multi-instance learner (MIL)", steps)


def barcodes(axes, designs):
    """Each design as a line, with a box for each label that is as high as its amplitude."""
    for row, design in enumerate(designs):
        colour = study.COLOURS[row % len(study.COLOURS)]
        axes.hlines(row, 0, design.length_bp, color=colour, linewidth=0.8)
        for label in design.labels:
            axes.bar(label.centre_bp, 0.6 * label.amplitude, label.size_bp, row - 0.3 * label.amplitude, color=colour)
    axes.set_yticks(range(len(designs)), [design.name for design in designs])
    axes.set(xlabel="position (bp)", ylim=(len(designs) - 0.4, -0.6))
    axes.spines["left"].set_visible(False)
    axes.tick_params(left=False)


def molecules(figure):
    axes = figure.subplots()
    barcodes(axes, list(study.molecules().values()))
    study.title(axes, "A", "The molecules. The paper gives no positions, so these are ours")
