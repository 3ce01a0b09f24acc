"""What each method does, apart from any engine."""

from typing import NamedTuple

PSV_VARIANTS = ("tree", "cliques", "sampled")


class Method(NamedTuple):
    noisy: bool = True
    drops_leaked: bool = False
    checked: bool = False  # mid-circuit checks, with post-selection
    projected: bool = False  # the gauge projector, in post-processing
    noise_scales: tuple[int, ...] = (1,)

    @property
    def extrapolated(self) -> bool:
        return len(self.noise_scales) > 1


METHODS = {
    "ideal": Method(noisy=False),
    "noisy": Method(),
    "leakage": Method(drops_leaked=True),
    "dps": Method(drops_leaked=True, checked=True),
    "psv": Method(drops_leaked=True, projected=True),
    "dps+psv": Method(drops_leaked=True, checked=True, projected=True),
    # The verified value is close to linear in the noise, and a parabola has twice the error bar.
    "psv+zne": Method(drops_leaked=True, projected=True, noise_scales=(1, 2)),
}
