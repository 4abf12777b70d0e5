"""`lsmjax train`: train a network on simulated traces, or resume its training."""

import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from lsmjax.cli import options
from lsmjax.cli.terminal.console import print_line, print_warnings, progress_display

if TYPE_CHECKING:
    from lsmjax.training.loop import Outcome


class Network(StrEnum):
    encoder = "encoder"
    mil = "mil"
    tracer = "tracer"


def train(
    network: Annotated[Network, Argument(metavar="encoder|mil|tracer", case_sensitive=False, help="Which network.")],
    config: Annotated[Path, Argument(metavar="CONFIG", readable=False, help="A TOML file such as those in configs/.")],
    out: Annotated[Path, Option("--out", metavar="DIR", help="The run's folder. A run that is there is resumed.")],
    steps: Annotated[int | None, Option(min=1, metavar="N", help="In place of the config's loop.steps.")] = None,
    batch: Annotated[int | None, Option(min=1, metavar="N", help="In place of the config's loop.batch.")] = None,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="In place of the config's loop.seed.")] = None,
    init_from: Annotated[str | None, Option(metavar="NAME|PATH", help="Start from this model's weights.")] = None,
    platform: Annotated[str | None, Option(metavar="cpu|gpu|tpu", help="Refuse to run on anything else.")] = None,
    devices: Annotated[int | None, Option(min=1, metavar="N", help="Devices in each process. Default: all.")] = None,
    accumulate: Annotated[int | None, Option(min=1, metavar="N", help="Compute the MIL's batch in N parts.")] = None,
    precision: Annotated[str | None, Option(metavar="float32|bfloat16", help="Of the network's products.")] = None,
    cluster: options.Cluster = False,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    wait: options.Wait = 120,
    quiet: options.Quiet = False,
) -> None:
    """Train a network on simulated traces, or resume. An encoder's or a MIL's folder then works as --model."""
    from lsmjax.process.cache import keep_compiled_code
    from lsmjax.training import hosts, loop, origin
    from lsmjax.training.networks import read_objective
    from lsmjax.training.sharding import split_cpu

    overrides = {"loop.steps": steps, "loop.batch": batch, "loop.seed": seed, "init_from": init_from}
    overrides |= {"devices.platform": platform, "devices.count": devices, "devices.accumulate": accumulate}
    objective = read_objective(network, config, overrides | {"devices.precision": precision})
    split_cpu(objective.config.devices.count)
    others = hosts.Hosts(coordinator, processes, process_id, wait)
    if cluster or others.named:
        hosts.join(others)
    keep_compiled_code()
    with progress_display(quiet or not hosts.is_leader()) as progress:
        outcome = loop.train(
            objective, out, progress, lambda text: print_warnings([text]), origin.of_this_command(config)
        )
        hosts.leave()
        if outcome.leader and outcome.finished and network == Network.encoder:
            from lsmjax.analysis.latent.coordinates import write_axes
            from lsmjax.analysis.latent.metrics import write_distances

            progress("Finding the latent space's axes and distances", 0, 0)
            write_axes(out)
            write_distances(out)
    if outcome.leader:
        _tell(outcome, out)
    if not outcome.finished:
        raise Exit(128 + (outcome.signal or signal.SIGTERM))


def _tell(outcome: "Outcome", out: Path) -> None:
    if not outcome.finished:
        print(f"Stopped at step {outcome.step:,} of {outcome.steps:,}. The same command resumes.", file=sys.stderr)
    elif metrics := outcome.metrics:
        losses = f"loss {metrics['loss']:.4f}, and {metrics['validation_loss']:.4f} on unseen barcodes"
        print_line(f"Trained for {outcome.step:,} steps: {losses}. The model is in {out}")
    elif not outcome.steps:
        print_line(f"The weights are unchanged, and have this config's preprocessing. The model is in {out}")
    else:
        print_line(f"The run in {out} had already made its {outcome.step:,} steps.")
