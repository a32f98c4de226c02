"""Each impairment against reference values, closed forms and a plain link in NumPy."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import SCHEMES, codebook, gaussian, job_for, reference, seeded, standard_error
from plain_link import PlainLink, tilt
from scipy import special, stats

import paim_torch as pt
from paim_torch.link.link import Link
from paim_torch.modulation.signals import distorted_vectors, mean_power

#: Max's steps for 1 to 5 bits ("Quantizing for minimum distortion", 1960, table II).
MAX_STEPS = (1.596, 0.9957, 0.5860, 0.3352, 0.1881)


def rapp(signal, backoff_db):
    return signal / (1 + (abs(signal) ** 2 / 10 ** (backoff_db / 10)) ** 2) ** 0.25


def quantised(values, step, bits):
    levels = (np.arange(2**bits) - 2 ** (bits - 1) + 0.5) * np.asarray(step)[..., None]
    nearest = abs(values[..., None] - levels).argmin(-1)
    return (nearest - 2 ** (bits - 1) + 0.5) * step


@pytest.mark.parametrize("row", reference("impairments.csv"))
def test_reference_values(row):
    link = job_for(row["overrides"]).link
    curve = pt.simulate(
        *(link.scheme, link.channel, link.detector, row["power_dbm"]),
        impairments=link.impairments,
        stop=pt.Stop(0.04),
    )
    margin = 4 * np.hypot(standard_error(curve)[0], row["standard_error"])
    assert abs(curve.ber[0] - row["value"]) < margin


def test_the_adc_has_the_step_of_least_error():
    assert [pt.ADC(bits).step * 2**0.5 for bits in range(1, 6)] == pytest.approx(MAX_STEPS, 4e-4)
    x = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    step = pt.ADC(7).step * 2**0.5
    errors = [np.mean((quantised(x, step * k, 7) - x) ** 2) for k in (0.9, 1, 1.1)]
    assert np.argmin(errors) == 1
    spans = [pt.ADC(bits).step * 2**bits for bits in range(1, 17)]
    assert spans == sorted(spans)  # a finer ADC can afford to clip less


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_the_mean_power_is_that_over_all_codewords(scheme):
    h = gaussian(3, 2, scheme.num_positions, generator=seeded())
    expected = (h @ codebook(scheme).T).abs().square().mean(2)
    torch.testing.assert_close(mean_power(scheme.tables, h), expected)


@pytest.mark.parametrize("name", [name for name in SCHEMES if SCHEMES[name].kind == "shared"])
def test_chains_have_unit_power_and_give_back_the_codewords(name):
    scheme, signals = SCHEMES[name], []
    words = scheme.tables.split(torch.arange(1 << scheme.num_bits), scheme.n_wg)
    weights = gaussian(scheme.num_positions, generator=seeded())
    for own in (weights, torch.ones_like(weights)):
        sent = distorted_vectors(scheme.tables, words, own, lambda s: signals.append(s) or s)
        torch.testing.assert_close(sent, codebook(scheme) * own)
    assert signals[-1].abs().square().mean(0).tolist() == pytest.approx([1] * scheme.n_wg)


def plain_received(plain, draws, row, symbol):
    """Return `y` `[users, n_r]` behind an amplifier at 1 dB of back-off and a 2-bit ADC."""
    scheme, power = plain.scheme, 10 ** (plain.power_dbm / 10)
    h, known = (g[row].numpy() * (power / scheme.n_wg) ** 0.5 for g in draws[:2])
    if plain.pilots:
        known = known + draws.estimate_error[row].numpy() * scheme.n_a**0.5
    sent = (plain.bits == plain.drawn_bits(draws, row, symbol)).all(1).argmax()
    if plain.access == "waveguide":
        weights = tilt(known.reshape(1, -1, h.shape[2]), 1) if plain.precoder else 1
        x = (plain.vectors * weights / scheme.n_a**0.5).reshape(-1, scheme.n_wg, scheme.n_t)
        size = np.linalg.norm(x[sent], axis=1, keepdims=True)
        clean, y = h @ x.reshape(len(x), -1).T, h @ (x[sent] * rapp(size, 1) / size).ravel()
    else:
        beams = plain.beams(known[:, 0] * scheme.n_wg**0.5) * scheme.n_wg**0.5
        in_slot = np.eye(plain.users) if plain.access == "tdma" else np.ones((plain.users,) * 2)
        chains = [(beams * own) @ plain.vectors.T for own in in_slot]
        clean = np.stack([g @ s for g, s in zip(h, chains, strict=True)])
        y = np.stack([g @ rapp(s[:, sent], 1) for g, s in zip(h, chains, strict=True)])
    y = y + draws.noise[row, symbol].numpy()
    step = pt.ADC(2).step * (np.mean(abs(clean) ** 2, 2) + 1) ** 0.5
    return quantised(y.real, step, 2) + 1j * quantised(y.imag, step, 2)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("design", ["waveguide", "precoder", "mrt", "zf", "mmse", "tdma", "noma"])
def test_impairments_combine_with_every_transmitter(design, users):
    access = "waveguide" if design == "precoder" else design
    scheme = pt.Scheme(3, 2, 2, 4) if design == "precoder" else pt.Scheme(1, 2, 1, 16)
    scheme = replace(scheme, n_wg=1) if design == "noma" else scheme
    channel = pt.RayleighChannel(scheme, 2 if access == "waveguide" else 1, n_users=users)
    for pilots, doppler in itertools.product((0, 2), (0, 0.1)):
        link = Link(
            *(scheme, channel, tilt if design == "precoder" else None),
            pilots=pilots,
            channel_estimator=(lambda h, error_var: h) if pilots and users == 2 else None,
            symbols_per_draw=2,
            dtype=torch.complex128,
            access=access,
            impairments=[pt.StaleCSI(doppler), pt.Amplifier(1), pt.ADC(2)],
        )
        plain = PlainLink(scheme, users, 15, access, pilots, precoder=design == "precoder")
        draws, amplitude = link.draw(20, 0), link.amplitude(15)
        y, known = link.observe(draws, amplitude)
        uses = itertools.product(range(20), range(2))
        expected = np.concatenate([plain_received(plain, draws, *use) for use in uses])
        np.testing.assert_allclose(y.numpy(), expected, rtol=1e-9)
        ideal = replace(link, impairments=())
        torch.testing.assert_close(known, ideal.observe(ideal.draw(20, 0), amplitude)[1])


def test_random_impairments_have_their_distributions():
    y, size = torch.ones(40_000, 2, dtype=torch.complex128), 40_000
    angles = pt.PhaseNoise(10)(y, 1.0, seeded()).angle().rad2deg()
    assert torch.equal(angles[:, 0], angles[:, 1])
    assert abs(angles[:, 0].std() / 10 - 1) < 4 / (2 * size) ** 0.5
    added = pt.ImpulsiveNoise(0.2, power_db=10)(y, 3.0, seeded()) - y
    hit = added != 0
    assert abs(hit.all(1).double().mean() - 0.04) < 4 * (0.04 / size) ** 0.5
    assert abs(added[hit].abs().square().mean() / 30 - 1) < 4 / hit.sum() ** 0.5


@pytest.mark.parametrize("room", [False, True])
def test_scatter_ages_as_in_clarkes_model_and_keeps_its_power(room):
    scheme, size, options = pt.Scheme(1), 40_000, {"rician_k_db": 0}
    options |= {"rx_position_m": [5, 0, 0], "tx_height_m": 100} if room else {}
    channel = (pt.RoomChannel if room else pt.RayleighChannel)(scheme, 1, **options)
    before, after = channel.sample_with_delay(size, seeded(), torch.complex128, 0.2, seeded(1))
    torch.testing.assert_close(before, channel.sample(size, seeded(), torch.complex128))
    mean = channel.moments()[0]  # under a high ceiling, the line of sight hardly turns
    before, after = (before / mean - 1).ravel(), (after / mean - 1).ravel()
    found = [after.mean(), after.abs().square().mean(), (after * before.conj()).mean()]
    assert found == pytest.approx([0, 1, special.j0(0.4 * np.pi)], abs=4 / size**0.5)


def test_users_walk_in_every_direction_and_stay_blocked():
    scheme, size = pt.Scheme(1), 20_000
    areas = [[9, 9, 0, 0], [0, 0, 5, 5]]  # the second user stands in a corner
    room = pt.RoomChannel(scheme, 1, n_users=2, user_areas_m=areas, placement=[5], blockage=0.05)
    before, after = room.sample_with_delay(size, seeded(), torch.complex128, 0.3, seeded(1))
    assert torch.equal(before == 0, after == 0) and (before == 0).any()
    turns = (after / before)[:, 0].ravel()
    # The pinch is 4 m away along the floor and 3 m above it, so the path sees 4/5 of a step.
    assert abs(turns[turns.isfinite()].mean() - special.j0(0.6 * np.pi * 0.8)) < 4 / size**0.5


def test_the_gradient_passes_through_every_impairment():
    scheme = pt.Scheme(2, 2, 1, 4)
    smooth = [pt.Amplifier(0), pt.ImpulsiveNoise(0.5), pt.PhaseNoise(20)]
    link = Link(scheme, pt.RayleighChannel(scheme), dtype=torch.complex128)
    draws = link.draw(2, 0)

    def received(h, impairments=smooth):
        return replace(link, impairments=impairments).observe(draws._replace(h=h), 2.0)[0]

    h = draws.h.clone().requires_grad_()
    assert torch.autograd.gradcheck(received, h, fast_mode=True)
    gradients = [torch.autograd.grad(received(h, own).real.sum(), h) for own in ([], [pt.ADC(1)])]
    torch.testing.assert_close(*gradients)
    signal = torch.zeros(1, 1, dtype=torch.complex128, requires_grad=True)
    assert torch.autograd.gradcheck(lambda s: pt.Amplifier(0).transmit(s, None), signal)


def offset(y, noise_var, generator):
    return y + torch.rand(y.shape, generator=generator)


def test_each_impairment_has_its_own_stream_in_any_piece_of_a_batch():
    scheme = pt.Scheme(1, 2)
    link = Link(scheme, pt.RayleighChannel(scheme, 1, n_users=2), pilots=1, symbols_per_draw=3)
    draws = link.draw(2000, 0)

    def received(impairments, rows=slice(0, 2000)):
        return replace(link, impairments=impairments).observe(draws.select(rows), 2.0)[0]

    first, second = (received([offset] * n) - received([offset] * (n - 1)) for n in (1, 2))
    for lag in (0, 4092):  # the rows of one block
        pair = torch.stack(
            [first.real.ravel()[:4000], (first if lag else second).real[lag:, 0][:4000]]
        )
        assert abs(pair.corrcoef()[0, 1]) < 4 / 4000**0.5
    others = [pt.ImpulsiveNoise(0.3), pt.PhaseNoise(9)]
    torch.testing.assert_close(received([*others, offset]) - received(others), first)
    every = [*others, offset, pt.Amplifier(0), pt.ADC(3)]
    cuts = itertools.pairwise([0, 1, 700, 1999, 2000])
    pieces = torch.cat([received(every, slice(*cut)) for cut in cuts])
    torch.testing.assert_close(pieces, received(every))
