"""The network: a U-Net that works from half size down, where convolutions are cheap."""

from torch import Tensor, nn
from torch.nn import functional


def _convolution(before: int, after: int, stride: int = 1, size: int = 3) -> nn.Sequential:
    convolution = nn.Conv2d(before, after, size, stride, (size - 1) // 2, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(after), nn.ReLU(inplace=True))


class UNet(nn.Module):
    """Has no global pooling, so that a frame can be scored in tiles."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.stem = _convolution(inputs, 32, stride=2, size=2)
        self.down = nn.ModuleList(
            nn.Sequential(_convolution(before, after, stride=2), _convolution(after, after))
            for before, after in ((32, 32), (32, 64), (64, 96))
        )
        self.bottom = nn.Sequential(_convolution(96, 96), _convolution(96, 96))
        self.lateral = nn.ModuleList(nn.Conv2d(a, b, 1) for a, b in ((96, 64), (64, 32), (32, 32)))
        self.up = nn.ModuleList(_convolution(a, b) for a, b in ((64, 64), (32, 32), (32, 16)))
        self.head = nn.Conv2d(16, outputs * 4, 3, padding=1)
        nn.init.constant_(self.head.bias, -2)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Log-odds, and features at a half and a quarter of the size."""
        skips = [self.stem(inputs)]
        for down in self.down:
            skips.append(down(skips[-1]))
        decoded = [skips.pop()]
        decoded[0] = decoded[0] + self.bottom(decoded[0])
        for lateral, up in zip(self.lateral, self.up, strict=True):
            coarse = functional.interpolate(lateral(decoded[-1]), scale_factor=2)
            decoded.append(up(skips.pop() + coarse))
        return functional.pixel_shuffle(self.head(decoded[-1]), 2), decoded[-1], decoded[-2]
