"""Mistakes in users' parts and settings are named before they become numbers."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import bpsk_over_rayleigh, gaussian, job_for, seeded, standard_error

import paim_torch as pt
from paim_torch import (
    ML,
    Channel,
    Detector,
    FileChannel,
    FixedArrayChannel,
    InputError,
    NeuralDetector,
    PinchingChannel,
    RayleighChannel,
    ResultWarning,
    RiemannianPrecoder,
    Scheme,
    Stop,
    channel_bound,
    check_channel,
    check_detector,
    ergodic_rate,
    exact_detector,
    mutual_information,
    save_channels,
    simulate,
)
from paim_torch.link.checks import try_link
from paim_torch.link.conditions import compare_conditions
from paim_torch.link.link import Link
from paim_torch.support.parts.base import Part

SCHEME, BPSK = Scheme(), Scheme(1, 1, 1, 2)


def run(**changes):
    link = {"scheme": SCHEME, "channel": RayleighChannel(SCHEME), "power_dbm": [10, 30]}
    link |= {"detector": exact_detector(changes.get("scheme", SCHEME))}
    return simulate(**link | {"stop": Stop(max_trials=500)} | changes)


def channel_of(draw, **members):
    def sample(self, batch, generator):
        return draw((batch, self.n_r, self.scheme.num_positions), generator)

    return type("Mine", (Channel,), {"sample": sample, "noise_dbm": 0.0, **members})


BAD_DRAWS = {
    "one matrix": (lambda s, g: gaussian(*s[1:], generator=g).expand(s), "not independent"),
    "one shadow": (
        lambda s, g: gaussian(*s, generator=g) * torch.randn(1, generator=g).exp(),
        "not independent",
    ),
    "long blocks": (
        lambda s, g: gaussian(*s, generator=g)[torch.arange(s[0]) // 32],
        "not independent",
    ),
    "torch's generator": (lambda s, g: gaussian(*s, generator=None), "not reproducible"),
    "NumPy's": (lambda s, g: torch.from_numpy(np.random.rand(*s)), "not reproducible"),
    "transposed": (lambda s, g: gaussian(*s, generator=g).mT, "must have shape"),
    "NaN": (lambda s, g: gaussian(*s, generator=g) / 0, "NaN"),
}


@pytest.mark.parametrize(("draw", "complaint"), BAD_DRAWS.values(), ids=BAD_DRAWS)
def test_a_bad_channel_is_refused_everywhere(draw, complaint):
    kind = channel_of(draw)
    for use in (
        lambda: check_channel(kind),
        lambda: run(channel=kind(SCHEME)),
        lambda: mutual_information(SCHEME, kind(SCHEME), 0),
        lambda: ergodic_rate(SCHEME, kind(SCHEME), 0),
    ):
        with pytest.raises(InputError, match=f"(?s)Mine.*{complaint}"):
            use()


@pytest.mark.parametrize("seed", range(10))
def test_sound_channels_pass_whatever_their_law(seed):
    few = gaussian(seed + 1, 4, 8, generator=seeded(seed))
    check_channel(channel_of(lambda s, g: few[torch.randint(len(few), s[:1], generator=g)]))
    check_channel(PinchingChannel(SCHEME, seed + 1, shadowing_db=3 * seed))
    check_channel(PinchingChannel(SCHEME, 4, large_scale="frozen", seed=seed))


def test_the_checks_leave_the_global_generator_alone():
    before = torch.get_rng_state()
    with pytest.raises(InputError):
        check_channel(channel_of(BAD_DRAWS["torch's generator"][0]))
    assert torch.equal(before, torch.get_rng_state())


def test_stated_moments_give_the_bound_and_importance_sampling():
    kind = channel_of(lambda s, g: 2 * gaussian(*s, generator=g), moments=lambda self: (0, 4))
    truth = bpsk_over_rayleigh(50 + 10 * np.log10(4), 2)
    assert channel_bound(BPSK, kind(BPSK), 50).bound.item() == pytest.approx(truth, rel=1e-6, abs=0)
    options = {"estimator": "importance", "stop": Stop(0.03), "power_dbm": 50}
    curve = run(scheme=BPSK, channel=kind(BPSK), **options)
    assert abs(curve.ber[0] - truth) < 4 * standard_error(curve)[0]


@pytest.mark.parametrize(
    ("draw", "complaint"),
    [
        (lambda s, g: gaussian(*s, generator=g) + 0.5, "the mean"),
        (lambda s, g: gaussian(*s, generator=g) * 2**0.5, "the variance"),
        (lambda s, g: gaussian(*s[:2], 1, generator=g).expand(s), "correlated"),
        (lambda s, g: torch.randn(s, generator=g), "not circular"),
    ],
)
def test_false_moments_are_refused(draw, complaint):
    channel = channel_of(draw, moments=lambda self: (0, 1))(SCHEME)
    for use in (
        lambda: channel_bound(SCHEME, channel, 0),
        lambda: run(channel=channel, estimator="importance"),
    ):
        with pytest.raises(InputError, match=complaint):
            use()


def test_a_subclass_that_draws_its_own_way_inherits_no_law_and_is_obeyed(tmp_path):
    class Halved(RayleighChannel):
        def sample(self, batch, generator):
            return super().sample(batch, generator) / 2

    class Muted(FileChannel):
        def sample(self, batch, generator):
            return 0.1 * super().sample(batch, generator)

    with pytest.raises(InputError, match=r"moments\(\) beside sample\(\); Halved"):
        channel_bound(SCHEME, Halved(SCHEME), 0)
    save_channels(tmp_path / "h.npy", torch.ones(3, 1, 1))
    muted = Muted(BPSK, 1, path=tmp_path / "h.npy")
    assert run(scheme=BPSK, channel=muted, noise_dbm=0).ber[0] > 0.2


class Flipped(Detector):
    def llr(self, y, h, noise_var):
        return -ML(self.scheme).llr(y, h, noise_var)


class Overflowing(Detector):
    def llr(self, y, h, noise_var):
        ratio = ML(self.scheme).llr(y, h, noise_var).exp()
        return (ratio / (1 + ratio)).logit()


class Thresholding(Overflowing):
    def llr(self, y, h, noise_var):
        return super().llr(y, h, noise_var)

    def forward(self, y, h, noise_var):
        return self.llr(y, h, noise_var) > 0


class InPlace(Detector):
    def forward(self, y, h, noise_var):
        return ML(self.scheme)(y.mul_(2), h.mul_(2), noise_var)


class Forgetful(Detector):
    def __init__(self, scheme):
        self.scheme = scheme


class ForgetfulWithLayers(Detector):
    def __init__(self, scheme):
        self.inner = ML(scheme)


@pytest.mark.parametrize(
    ("kind", "complaint"),
    [
        (Flipped, "wrong sign"),
        (Overflowing, "NaN.*logsumexp"),
        (Thresholding, "NaN"),
        (InPlace, "in place"),
        (Forgetful, r"super\(\).__init__"),
    ],
)
def test_a_bad_detector_is_refused_by_the_checker_and_by_a_run(kind, complaint):
    for use in (lambda: check_detector(kind), lambda: run(detector=kind(SCHEME))):
        with pytest.raises(InputError, match=f"(?s){kind.__name__}.*{complaint}"):
            use()


def test_a_forgotten_init_is_named():
    class Bare(Channel):
        def __init__(self, scheme):
            pass

    for use in (lambda: check_detector(ForgetfulWithLayers), lambda: run(channel=Bare(SCHEME))):
        with pytest.raises(InputError, match=r"must call super\(\).__init__"):
            use()


def test_a_network_that_returns_hard_bits():
    class Hard(torch.nn.Module):
        def forward(self, y, h, noise_var):
            return ML(SCHEME)(y, h, noise_var)

    with pytest.raises(InputError, match="network Hard returns hard bits"):
        run(detector=NeuralDetector(SCHEME, 2, Hard()))


def test_a_precoders_power_and_inputs():
    with pytest.warns(ResultWarning, match=r"mean transmit power by \+6.0 dB"):
        run(precoder=lambda h, noise_var: 2 * torch.ones_like(h[:, 0]))
    with pytest.raises(InputError, match="changes h in place"):
        run(precoder=lambda h, noise_var: h.mul_(2)[:, 0].sgn())
    # Only the first two of three positions are in use, so the third weight costs nothing.
    scheme, weights = Scheme(3), torch.tensor([1.2, 0.56**0.5, 9])
    link = {"scheme": scheme, "channel": RayleighChannel(scheme)}
    assert run(**link, precoder=lambda h, noise_var: weights.expand(len(h), 3)).ber[0] < 0.1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise_dbm": -90}, "SNR is 100 dB even at 10 dBm.*noise_dbm=-90"),
        (
            {"channel": PinchingChannel(SCHEME), "noise_dbm": 0},
            "SNR is only -[34]. dB.*noise_dbm=0",
        ),
        ({"power_dbm": 200}, "SNR is 200 dB"),
    ],
)
def test_an_absurd_snr_names_the_noise(changes, message):
    with pytest.warns(ResultWarning, match=message):
        run(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stop": 1000}, r"stop must be a Stop, such as Stop\(errors=1000\)"),
        ({"stop": 0}, "stop must be a Stop"),
        ({"detector": ML}, r"detector is the class ML; pass ML\(...\)"),
        ({"detector": "ml"}, "detector must be a paim_torch.Detector"),
        ({"channel": RayleighChannel}, "channel is the class"),
        ({"channel": "rayleigh"}, "channel must have"),
        ({"precoder": "riemannian"}, "precoder must be callable"),
        ({"precoder": RiemannianPrecoder}, "precoder is the class"),
        ({"executor": "dask"}, "executor must be"),
    ],
)
def test_wrong_arguments_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        run(**changes)


@pytest.mark.slow
def test_precoding_can_raise_the_ber_at_low_snr():
    scheme = Scheme(2, 2, 1, 4)
    link = {"scheme": scheme, "channel": RayleighChannel(scheme, 4), "power_dbm": -5}
    link["stop"] = Stop(0, max_trials=20_000)
    assert run(**link, precoder=RiemannianPrecoder(scheme)).ber_low > run(**link).ber_high


@pytest.mark.parametrize("name", ["constellation", "patterns", "modulate"])
def test_a_scheme_override_that_would_be_ignored_is_refused(name):
    with pytest.raises(InputError, match=f"overrides Scheme.{name}"):
        type("Mine", (Scheme,), {name: property(lambda self: None)})()


@pytest.mark.parametrize("in_place", [False, True])
@pytest.mark.parametrize("large_scale", ["redraw", "frozen"])
def test_moving_antennas_takes_effect(in_place, large_scale):
    moved = PinchingChannel(SCHEME, large_scale=large_scale)
    built = PinchingChannel(SCHEME, placement="spread", rx_y_m=20, large_scale=large_scale)
    for name in ("tx_positions_m", "rx_positions_m"):
        if in_place:
            getattr(moved, name)[:] = getattr(built, name)
        else:
            setattr(moved, name, getattr(built, name).tolist())
    assert torch.equal(moved.sample(9, seeded()), built.sample(9, seeded()))
    moved.tx_positions_m = torch.zeros(3, 3)
    with pytest.raises(InputError, match=r"tx_positions_m .*\[4, 3\]"):
        moved.sample(1)


def test_an_option_cannot_be_changed_afterwards():
    channel = PinchingChannel(SCHEME)
    for name, value in (("shadowing_db", 0), ("n_r", 4), ("placement", "spread")):
        with pytest.raises(InputError, match=f"channel.{name} cannot be changed"):
            setattr(channel, name, value)
    channel.noise_dbm = -80
    assert run(channel=channel).ber[0] > run(channel=PinchingChannel(SCHEME)).ber[0]


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (PinchingChannel, {"carrier_hz": 28e9}, "not the outdoor path loss.*los_gain_db and"),
        (FixedArrayChannel, {"carrier_hz": 28e9, "los_gain_db": -50}, "Set channel.nlos_gain_db"),
        (PinchingChannel, {"rx_position_m": (400, 600, 1.5)}, "receiver at .* outside the area"),
        (FixedArrayChannel, {"area_side_m": 100}, "outside the area"),
        (PinchingChannel, {"rx_x_m": 0}, "behind the feed"),
        (PinchingChannel, {"rx_x_m": 500}, "past the edge"),
        (PinchingChannel, {"waveguide_spacing_m": 600}, "past the edge"),
        (FixedArrayChannel, {"waveguide_loss_db_per_m": 0.08}, "no effect on a fixed array"),
    ],
)
def test_doubtful_outdoor_settings_warn(kind, options, message):
    with pytest.warns(ResultWarning, match=message):
        kind(Scheme(n_wg=2), **options)


def test_a_carrier_with_its_gains_does_not_warn():
    channel = PinchingChannel(SCHEME, carrier_hz=28e9, los="always", los_gain_db=-61.4)
    assert channel.wavelength_m == pytest.approx(0.0107, rel=1e-3)


def test_the_checks_take_few_draws_of_a_very_large_channel():
    scheme, sizes = pt.Scheme(n_t=16, n_wg=64), []

    class Counting(pt.RayleighChannel):
        def sample(self, batch, generator):
            sizes.append(batch)
            raise pt.InputError("enough")

    link = Link(scheme, Counting(scheme, 256, n_users=64))
    for check in (lambda: try_link(link, [0]), lambda: pt.check_channel(link.channel)):
        with pytest.raises(pt.InputError, match="enough"):
            check()
    assert sizes == [2, 2]
    with pytest.raises(pt.InputError, match="Lower symbols_per_draw"):
        replace(link, symbols_per_draw=32)


@pytest.mark.parametrize(
    ("trained", "now", "named"),
    [
        ("channel=rayleigh", "channel.tx_correlation=0.5", "channel.tx_correlation=0.0"),
        ("channel=rayleigh", "channel.rician_k_db=3", "channel.rician_k_db=None"),
        ("channel=room", "placement=spread", "placement=Follow"),
        ("channel=room placement=optimised", "placement.starts=2", "placement.starts=16"),
        ("placement=fixed placement.x_m=[1,2,3,4]", "placement.x_m=[1,2,3,5]", r"placement.x_m=\["),
    ],
)
def test_any_key_of_the_channel_or_placement_makes_another_scene(trained, now, named):
    part = Part()
    part.trained_in = job_for(trained).link.conditions
    compare_conditions(part, job_for(f"{trained} seed=1").link.conditions)
    with pytest.warns(pt.ResultWarning, match=f"trained with {named}"):
        compare_conditions(part, job_for(f"{trained} {now}").link.conditions)
