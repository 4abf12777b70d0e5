"""The encoder in PyTorch, as the peer of the speed benchmarks. Nothing else uses it: pip install torch"""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from lsmjax.models.cores import usable_cores

DEVICE = "cuda" if torch.cuda.is_available() else "cpu"
torch.set_num_threads(usable_cores())


def conv(inputs, outputs, kernel, stride, length):
    """With Flax's padding. PyTorch's own is faster, and is used wherever the two ends get the same."""
    padding = max((-(-length // stride) - 1) * stride + kernel - length, 0)
    layer = nn.Conv1d(inputs, outputs, kernel, stride, padding // 2)
    if padding % 2:
        layer.register_forward_pre_hook(lambda _, inputs: functional.pad(inputs[0], (0, 1)))
    return layer


class Block(nn.Module):
    def __init__(self, inputs, outputs, stride, length, config):
        super().__init__()
        self.norm = nn.LayerNorm(inputs, 1e-6) if config.layer_norm else None
        self.first = conv(inputs, outputs, config.kernel, stride, length)
        self.second = conv(outputs, outputs, config.kernel, 1, -(-length // stride))
        reshapes = stride > 1 or inputs != outputs
        self.shortcut = conv(inputs, outputs, stride, stride, length) if reshapes else nn.Identity()

    def forward(self, x):
        branch = self.second(self.first(x if self.norm is None else self.norm(x.mT).mT).relu_())
        return branch.add_(self.shortcut(x)).relu_()


class Gated(nn.Module):
    def __init__(self, width):
        super().__init__()
        self.widen, self.narrow = nn.Linear(width, 2 * width), nn.Linear(width, width)

    def forward(self, x):
        gate, value = self.widen(functional.normalize(x) * x.shape[1] ** 0.5).chunk(2, dim=1)
        return x + self.narrow(functional.silu(gate) * value)


class Encoder(nn.Module):
    """It takes the Flax network's weights, so that a benchmark can check that the two compute the same."""

    def __init__(self, config, samples, arrays):
        super().__init__()
        self.config, self.blocks = config, nn.Sequential()
        width, length = config.channels[0], -(-samples // config.stem_stride)
        self.stem = conv(1 + config.position_channel, width, config.stem_kernel, config.stem_stride, samples)
        for stage, channels in enumerate(config.channels):
            for number in range(config.blocks):
                stride = 2 if stage and not number else 1
                self.blocks.append(Block(width, channels, stride, length, config))
                width, length = channels, -(-length // stride)
        self.hidden = nn.Linear(width * length if config.pooling == "flatten" else width, config.hidden)
        self.gated = nn.Sequential(*(Gated(config.hidden) for _ in range(config.gated_blocks)))
        self.output = nn.Linear(config.hidden, config.embedding)
        renamed = {name.replace("kernel", "weight").replace("scale", "weight"): arrays[name] for name in arrays}
        self.load_state_dict({name: torch.tensor(np.ascontiguousarray(renamed[name].T)) for name in self.state_dict()})
        self.to(DEVICE)

    def forward(self, traces):
        x = traces[:, None] - self.config.centre
        if self.config.position_channel:
            x = torch.cat([x, torch.linspace(-1, 1, x.shape[-1], device=x.device).expand_as(x)], dim=1)
        x = self.blocks(self.stem(x).relu_())
        x = self.hidden(x.mT.flatten(1) if self.config.pooling == "flatten" else x.mean(dim=2))
        x = self.gated(x) if len(self.gated) else x.relu()
        return functional.normalize(self.output(functional.dropout(x, self.config.dropout, self.training)))

    @torch.inference_mode()
    def embed(self, inputs, batch):
        self.eval()
        return torch.cat([self(rows.to(DEVICE)) for rows in torch.from_numpy(inputs).split(batch)]).cpu().numpy()


def trainer(network, traces, identity, margin, learning_rate):
    """A function that makes steps of Adam on the paper's loss, on one batch that is already in memory."""
    traces, identity = (torch.tensor(np.array(array), device=DEVICE) for array in (traces, identity))
    optimiser = torch.optim.Adam(network.parameters(), learning_rate, fused=True)

    def train(steps):
        network.train()
        for _ in range(steps):
            embeddings = network(traces)
            cosine = embeddings @ embeddings.T
            losses = torch.where(identity[:, None] == identity, 1 - cosine, (cosine - margin).relu())
            loss = (losses.sum() - losses.trace()) / (len(traces) * (len(traces) - 1))
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
        return loss.item()

    return train
