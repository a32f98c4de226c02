"""The constants of the geometry and the propagation model."""

from dataclasses import dataclass, fields

from paim_torch.support.errors import InputError, check_choice, check_number

LOS_MODES = ("per_link", "per_waveguide", "always", "never")
LOS_PHASES = ("unity", "geometric")
LARGE_SCALE_MODES = ("redraw", "frozen")

# Wide enough for any real link, and narrow enough that gains stay finite in single precision.
_RANGES: dict[str, tuple[float, float]] = {
    "area_side_m": (1e-6, 1e7),
    "carrier_hz": (1e3, 1e16),
    "light_speed_m_per_s": (1.0, 1e9),
    "n_eff": (1e-3, 1e3),
    "tx_height_m": (-1e7, 1e7),
    "rx_spacing_wavelengths": (0.0, 1e7),
    "tx_spacing_wavelengths": (0.0, 1e7),
    "waveguide_spacing_m": (0.0, 1e7),
    "waveguide_loss_db_per_m": (0.0, 1e3),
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


@dataclass(frozen=True)
class Site:
    """Options of the pinching and fixed-array channels. docs/model.md gives the formulas."""

    los: str = "per_link"
    los_phase: str = "unity"
    large_scale: str = "redraw"
    area_side_m: float = 500.0
    carrier_hz: float = 3e9
    light_speed_m_per_s: float = 299_792_458.0
    n_eff: float = 1.4
    tx_height_m: float = 12.5
    rx_position_m: tuple[float, ...] = (400.0, 50.0, 1.5)
    rx_spacing_wavelengths: float = 0.5
    tx_spacing_wavelengths: float = 0.5
    waveguide_spacing_m: float | None = None
    waveguide_loss_db_per_m: float = 0.0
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
        check_choice("channel.los", self.los, LOS_MODES)
        check_choice("channel.los_phase", self.los_phase, LOS_PHASES)
        check_choice("channel.large_scale", self.large_scale, LARGE_SCALE_MODES)
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in _RANGES and not (value is None and field.default is None):
                check_number(f"channel.{field.name}", value, *_RANGES[field.name])
        if not hasattr(self.rx_position_m, "__len__") or len(self.rx_position_m) != 3:
            raise InputError(f"channel.rx_position_m must be [x, y, z], got {self.rx_position_m}")
        for coordinate in self.rx_position_m:
            check_number("channel.rx_position_m", coordinate, -1e7, 1e7)

    @property
    def wavelength_m(self) -> float:
        return self.light_speed_m_per_s / self.carrier_hz
