"""The options of the outdoor site, and the warnings about them."""

from dataclasses import KW_ONLY
from typing import Literal, get_args

from paim_torch.channel.geometry import Floor
from paim_torch.channel.options import with_options
from paim_torch.channel.scene import Scene
from paim_torch.support.errors import InputError, check_choice, warn

Los = Literal["per_link", "per_waveguide", "always", "never"]
LosPhase = Literal["unity", "geometric"]
LargeScale = Literal["redraw", "frozen"]

_RANGES: dict[str, tuple[float, float]] = {
    "area_side_m": (1e-6, 1e7),
    "los_range_m": (1e-6, 1e12),
    "rician_k_db": (-200.0, 200.0),
    "rician_k_slope_db_per_m": (0.0, 1e3),
    "los_gain_db": (-200.0, 200.0),
    "los_slope_db_per_decade": (0.0, 100.0),
    "nlos_gain_db": (-200.0, 200.0),
    "nlos_slope_db_per_decade": (0.0, 100.0),
    "shadowing_db": (0.0, 30.0),
    "shadowing_distance_m": (1e-6, 1e12),
    "shadowing_tx_share": (0.0, 1.0),
}


@with_options
class Site(Scene):
    """A square area with a corner at the origin. docs/model.md gives the formulas.

    Args:
        seed: Picks the state of `large_scale="frozen"`.
        los: Line of sight is drawn `per_link`, or holds `always` or `never`. With `per_waveguide`,
            the links of a waveguide gain and lose their line of sight together.
        los_phase: The line-of-sight term is `unity`, or has the `geometric` phase of its distance.
        large_scale: `redraw` gives each draw its own line of sight and shadowing; `frozen` draws
            them once.
        area_side_m: The side of the square area.
        los_range_m: The distance at which line of sight ends.
        rician_k_db: The Rician factor at zero distance.
        rician_k_slope_db_per_m: The fall of the Rician factor with distance.
        los_gain_db: The gain at 1 m with line of sight.
        los_slope_db_per_decade: The fall of the gain with distance, with line of sight.
        nlos_gain_db: The gain at 1 m without line of sight.
        nlos_slope_db_per_decade: The fall of the gain with distance, without line of sight.
        shadowing_db: The standard deviation of the shadowing.
        shadowing_distance_m: The distance that halves the shadowing's correlation.
        shadowing_tx_share: The transmit side's share of the shadowing's variance.
    """

    _: KW_ONLY
    seed: int = 0
    los: Los = "per_link"
    los_phase: LosPhase = "unity"
    large_scale: LargeScale = "redraw"
    area_side_m: float = 500.0
    rx_position_m: tuple[float, ...] = (400.0, 50.0, 1.5)
    los_range_m: float = 300.0
    rician_k_db: float = 13.0
    rician_k_slope_db_per_m: float = 0.03
    los_gain_db: float = -30.18
    los_slope_db_per_decade: float = 26.0
    nlos_gain_db: float = -34.53
    nlos_slope_db_per_decade: float = 38.0
    shadowing_db: float = 8.0
    shadowing_distance_m: float = 100.0
    shadowing_tx_share: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("channel.los", self.los, get_args(Los))
        check_choice("channel.los_phase", self.los_phase, get_args(LosPhase))
        check_choice("channel.large_scale", self.large_scale, get_args(LargeScale))
        self._check_ranges(_RANGES)
        if self.rx_position_m is None:
            raise InputError("channel.rx_position_m must be [x, y, z], got None")
        in_use = {"los_gain_db": self.los != "never", "nlos_gain_db": self.los != "always"}
        stock = [n for n, used in in_use.items() if used and vars(self)[n] == vars(Site)[n]]
        if stock and self.carrier_hz != Site.carrier_hz:
            keys = " and ".join(f"channel.{name}" for name in stock)
            warn(
                f"channel.carrier_hz={self.carrier_hz:g} changes the phases and the spacings, but "
                f"not the outdoor path loss. Set {keys} for that carrier, or use channel=room, "
                "whose path loss depends on the carrier"
            )

    @property
    def floor_m(self) -> Floor:
        return Floor(self.area_side_m, 0.0, self.area_side_m)
