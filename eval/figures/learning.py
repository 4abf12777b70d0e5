"""The losses of the encoder and the MIL during training, from the metrics.jsonl in each one's folder."""

import pandas as pd

from eval import study
from lsmjax.models import weights

NAMES = {"encoder": "Encoder", "mil": "MIL"}


def main(args):
    figure, numbers = study.figure(2.4), {}
    for letter, panel, (kind, name) in zip("AB", figure.subplots(1, 2), NAMES.items(), strict=True):
        path = weights.load(args.model if kind == "encoder" else None, kind).folder / "metrics.jsonl"
        if not path.exists():
            print(f"{path.parent} has no record of its training.")
            continue
        rows = pd.read_json(path, lines=True).set_index("step")
        tenths = rows.validation_loss.groupby(pd.cut(rows.index, 10), observed=True).mean()
        numbers[kind] = {"steps": rows.index[-1], "validation_loss_by_tenth": tenths.to_numpy()}
        panel.plot(rows.loss, label="fresh batches")
        panel.plot(rows.validation_loss, label="one fixed batch, never trained on")
        highest = rows[["loss", "validation_loss"]].iloc[len(rows) // 20 :].max(axis=None)
        panel.set(xlabel="step", ylabel="loss", ylim=(0.97 * rows.loss.min(), 1.1 * highest))
        study.title(panel, letter, name)
    panel.legend(loc="upper right")
    study.save(args, "learning", numbers, figure)


if __name__ == "__main__":
    study.run(main)
