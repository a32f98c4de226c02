"""Every kind of scheme against its definition, and through every part that takes a scheme."""

import cmath
import itertools
import math
import pickle

import numpy as np
import pytest
import torch
from helpers import (
    APSK,
    SCHEMES,
    all_bits,
    codebook,
    distances,
    gaussian,
    pair_table,
    seeded,
    standard_error,
    transmit,
)
from scipy import integrate

import paim_torch as pt
from paim_torch import InputError, ResultWarning, Scheme
from paim_torch.modulation.balanced import balanced

every_scheme = pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)


def sent(scheme, *bits):
    return scheme.modulate(torch.tensor([int(b) for b in "".join(bits)]), torch.complex128).tolist()


def test_vectors_follow_the_definitions():
    a = 0.5**0.5
    for k in range(8):
        (point,) = sent(Scheme(1, m=8, modulation="psk"), f"{k ^ k >> 1:03b}")
        assert point == pytest.approx(cmath.exp(2j * math.pi * k / 8))
    assert sent(Scheme(1, m=2, modulation=[3, "1i"]), "1") == pytest.approx([1j / 5**0.5])
    coupled = Scheme(4, 1, 2, 2, coupling=0.3, pattern_table=[[0, 1], [3, 2]])
    assert sent(coupled, "1", "1") == pytest.approx([0, 0, -(0.6**0.5), -(0.42**0.5)])
    gsm = Scheme(4, 1, 2, 4, kind="gsm")
    assert sent(gsm, "10", "01", "10") == pytest.approx([a - a * 1j, 0, 0, -a + a * 1j])
    qsm = Scheme(4, 1, 1, 4, kind="qsm")
    assert sent(qsm, "01", "11", "10") == pytest.approx([0, -a, 0, a * 1j])
    assert sent(qsm, "10", "10", "01") == pytest.approx([0, 0, a - a * 1j, 0])
    assert (gsm.index_bits, gsm.symbol_bits, qsm.index_bits, qsm.symbol_bits) == (2, 4, 4, 2)


@every_scheme
def test_energy_and_identity(scheme):
    share = 1 - (1 - scheme.coupling) ** scheme.n_a if scheme.coupling else 1
    energy = codebook(scheme).abs().square().sum(1).mean() * scheme.position_power(0)
    assert energy == pytest.approx(share)
    for twin in (Scheme(**scheme.arguments()), pickle.loads(pickle.dumps(scheme))):
        assert twin == scheme and hash(twin) == hash(scheme)
    assert scheme != Scheme(scheme.n_t, scheme.n_wg, scheme.n_a, scheme.m)


@pytest.mark.slow
@every_scheme
def test_llrs_the_bound_and_lmmse_against_brute_force(scheme):
    generator, bits = seeded(), all_bits(scheme).bool()
    h = gaussian(6, scheme.num_positions + 1, scheme.num_positions, generator=generator)
    y = transmit(scheme, h, 0.5, generator)[1]
    score = -distances(scheme, y, h)[..., None] / 0.5
    sides = [score.masked_fill(side, -math.inf).logsumexp(1) for side in (~bits, bits)]
    assert torch.allclose(pt.exact_detector(scheme).llr(y, h, 0.5), sides[0] - sides[1])
    d, weight = pair_table(scheme)
    bound = torch.erfc((h @ d.T).norm(dim=1) / 2**0.5) / 2 @ weight
    assert torch.allclose(pt.conditional_bound(scheme, h, 0.5), bound, rtol=1e-9)
    wanted, clean = transmit(scheme, h, 0.0, generator)
    assert torch.equal(pt.LMMSE(scheme)(clean, h, 1e-9), wanted)


@pytest.mark.slow
@every_scheme
def test_the_link_importance_sampling_and_information_agree(scheme):
    channel, detector = pt.RayleighChannel(scheme, 3), pt.exact_detector(scheme)
    stop, generator = pt.Stop(0, max_trials=4096), seeded()
    plain, weighted = (
        pt.simulate(scheme, channel, detector, 6, stop=stop, estimator=name)
        for name in ("plain", "importance")
    )
    h = channel.sample(4096, generator, torch.complex128) * scheme.position_power(6) ** 0.5
    bits, y = transmit(scheme, h, 1.0, generator)
    score = -distances(scheme, y, h)
    errors = (all_bits(scheme)[score.argmax(1)] != bits).double().mean(1)
    for curve in (plain, weighted):
        margin = math.hypot(standard_error(curve)[0], errors.std() / 64)
        assert abs(curve.ber[0] - errors.mean()) < 4 * margin
    left = torch.special.entr(score.softmax(1)).sum(1) / math.log(2)
    found, error = pt.mutual_information(scheme, channel, 6, draws=4096)
    assert abs(scheme.num_bits - left.mean() - found) < 4 * math.hypot(error, left.std() / 64)


@every_scheme
def test_the_precoder_holds_the_power_and_lowers_the_bound(scheme):
    h = 3 * gaussian(2, 2, scheme.num_positions, generator=seeded())
    precoder = pt.RiemannianPrecoder(scheme, "per_position", max_iterations=5, candidates=2)
    weights, x = precoder(h, 1.0), codebook(scheme)
    power = (weights[:, None] * x).abs().square().sum(2).mean(1)
    assert torch.allclose(power, x.abs().square().sum(1).mean())
    before, after = (
        pt.conditional_bound(scheme, g, 1.0, approximate=True) for g in (h, h * weights[:, None])
    )
    assert (after <= before * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", ["psk", "coupled", "gsm", "vectors"])
def test_placement_minimises_the_schemes_own_bound(name):
    scheme, user = SCHEMES[name], torch.tensor([[3.0, 1.0, 0.0]])
    room = pt.RoomChannel(scheme)
    found = pt.OptimisedPlacement(starts=4).optimise(room, user)
    h = room.gains(user, found.x) * scheme.position_power(found.objective.item()) ** 0.5
    assert pt.conditional_bound(scheme, h, 1.0).item() == pytest.approx(1e-3, rel=1e-4)


@every_scheme
@pytest.mark.parametrize("network", [pt.PlainNetwork, pt.UnfoldedNetwork])
def test_networks_and_their_checkpoints(tmp_path, scheme, network):
    detector = pt.NeuralDetector(scheme, 2, network(scheme, 2, width=4, layers=1)).eval()
    detector.check_trainable()
    detector.save(path := tmp_path / "a.ckpt")
    h = gaussian(3, 2, scheme.num_positions, generator=seeded())
    loaded = pt.NeuralDetector.load(path, scheme)
    assert loaded.scheme == scheme
    assert torch.equal(loaded.llr(h[..., 0], h, 0.1), detector.llr(h[..., 0], h, 0.1))
    with pytest.raises(InputError, match=r"trained for scheme\."):
        pt.NeuralDetector.load(path, Scheme(scheme.n_t, scheme.n_wg, scheme.n_a, scheme.m))


@pytest.mark.parametrize("name", ["gsm on two", "coupled psk", "points"])
def test_the_rate_has_a_column_for_each_symbol(name):
    scheme = SCHEMES[name]
    room = pt.RoomChannel(scheme, 3, rx_position_m=(2, 1, 0), placement="spread")
    h = room.sample(1, dtype=torch.complex128)[0].view(3, scheme.n_wg, -1)
    c = scheme.coupling
    amplitude = torch.tensor([scheme.n_a * c * (1 - c) ** s if c else 1 for s in range(scheme.n_a)])
    rates = []
    for patterns in itertools.product(scheme.patterns, repeat=scheme.n_wg):
        g = torch.stack([h[:, k, p] * amplitude.sqrt() for k, p in enumerate(patterns)], 1)
        g = g.flatten(1) if scheme.kind == "gsm" else g.sum(2)
        gram = torch.eye(3) + scheme.position_power(90) * g @ g.mH
        rates.append(gram.det().real.log2().item())
    assert pt.ergodic_rate(scheme, room, 0).rate.item() == pytest.approx(np.mean(rates))


def test_8_psk_on_awgn_against_its_closed_form():
    """The density of the received phase (Proakis), integrated over each point's sector."""
    scheme = Scheme(1, m=8, modulation="psk")
    link = scheme, pt.AWGNChannel(scheme, 1), pt.exact_detector(scheme)
    curve = pt.simulate(*link, ebn0_db=[0, 4, 8], stop=pt.Stop(0.02))
    assert curve.ebn0_db.tolist() == [0, 4, 8]

    def density(angle, snr):
        c = snr**0.5 * math.cos(angle)
        return (
            math.exp(-snr)
            / (2 * math.pi)
            * (1 + math.pi**0.5 * c * math.exp(c * c) * math.erfc(-c))
        )

    gray = [k ^ k >> 1 for k in range(8)]
    for ebn0_db, ber, error in zip(curve.ebn0_db, curve.ber, standard_error(curve), strict=True):
        snr, exact = 3 * 10 ** (ebn0_db / 10), 0.0
        for step in range(1, 8):
            ends = (step - 0.5) * math.pi / 4, (step + 0.5) * math.pi / 4
            wrong = np.mean([(gray[k] ^ gray[(k + step) % 8]).bit_count() for k in range(8)]) / 3
            exact += wrong * integrate.quad(density, *ends, args=(snr,))[0]
        assert abs(ber - exact) < 4 * error


def test_bpsk_gsm_against_imtoolkits_tutorial():
    scheme = Scheme(2, 1, 2, 2, kind="gsm")
    link = scheme, pt.RayleighChannel(scheme, 1), pt.exact_detector(scheme)
    curve = pt.simulate(*link, [0, 5, 10, 15], stop=pt.Stop(0.02))
    published = np.array([0.2386, 0.1375, 0.0606, 0.0221])  # Ishikawa
    assert (abs(curve.ber - published) < 4 * standard_error(curve)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_t", "n_a", "size", "distance"),
    [(4, 2, 4, 2), (8, 2, 16, 2), (8, 4, 64, 2), (8, 4, 8, 4), (16, 4, 128, 4), (16, 8, 16, 8)],
)
def test_balanced_reaches_imtoolkits_tables(n_t, n_a, size, distance):
    scheme = Scheme(n_t, 1, n_a, pattern_table="balanced", table_size=size)
    active = torch.zeros(size, n_t).scatter_(1, scheme.patterns, 1)
    assert torch.pdist(active, 1).min() == distance
    assert (active.sum(0) == size * n_a / n_t).all()
    assert balanced.__wrapped__(n_t, n_a, size) == scheme.pattern_table


def test_balanced_gives_near_patterns_near_labels():
    active = torch.zeros(4, 4).scatter_(1, Scheme(4, 1, 2, pattern_table="balanced").patterns, 1)
    assert not (active[0] * active[3]).any() and not (active[1] * active[2]).any()
    scheme = Scheme(8, 1, 4, 1, pattern_table="balanced")
    unlabelled = Scheme(8, 1, 4, 1, pattern_table=sorted(scheme.pattern_table))
    ours, theirs = (pt.channel_bound(s, pt.RayleighChannel(s), 20) for s in (scheme, unlabelled))
    assert ours.bound < theirs.bound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_a": 2, "pattern_table": [[0, 0], [1, 2]]}, "pattern_table repeats a position"),
        ({"n_a": 2, "pattern_table": [[0, 4], [1, 2]]}, "pattern_table has the position 4"),
        ({"n_a": 2, "pattern_table": [[0, -1], [1, 2]]}, "pattern_table has the position -1"),
        ({"n_a": 2, "pattern_table": [[0, 0.5], [1, 2]]}, "pattern_table has the position 0.5"),
        ({"n_a": 2, "pattern_table": [[0, 1], [1, 0]]}, "pattern_table repeats the pattern"),
        ({"pattern_table": [0, 1, 2]}, "pattern_table must be a power of two"),
        ({"pattern_table": []}, "pattern_table must be a power of two"),
        ({"pattern_table": [[0, 1], [2, 3]]}, "scheme.n_a=1"),
        ({"pattern_table": "best"}, "pattern_table must be lexicographic, balanced"),
        ({"pattern_table": [0, 1], "table_size": 4}, "table_size=4"),
        ({"table_size": 3}, "table_size must be a power of two"),
        ({"table_size": 8}, "table_size=8 is more than"),
        ({"n_t": 65, "pattern_table": "balanced"}, "limit of 64"),
        ({"modulation": [1, 1j, -1]}, "modulation must be a power of two"),
        ({"modulation": APSK}, "8 points, but scheme.m=4"),
        ({"modulation": [1, 1j, 1, -1]}, "modulation repeats the point"),
        ({"modulation": [0, 1, 2, 3]}, "modulation repeats a transmit vector"),
        ({"modulation": [1, 2, 3, math.nan]}, "modulation holds NaN"),
        ({"modulation": [1, 2, 3, "x"]}, "modulation must list numbers"),
        ({"modulation": "ask"}, "modulation must be qam, psk"),
        ({"kind": "qsm", "m": 2}, "kind=qsm repeats a transmit vector"),
        ({"kind": "qsm", "n_a": 2}, "needs scheme.n_a=1"),
        ({"kind": "gsm", "n_a": 4, "m": 64, "n_wg": 2}, "kind=gsm is limited to 16 bits"),
        ({"kind": "gsm", "coupling": 0.5}, "coupling is for a waveguide"),
        ({"coupling": 1.5}, "coupling"),
        ({"coupling": 1, "n_a": 2}, "coupling=1"),
        ({"activation": [[1, 0], [0, 1]]}, "needs scheme.n_t=2"),
        ({"n_t": 2, "activation": [[1, 0], [-1, 0]]}, "activation repeats a transmit vector"),
        ({"n_t": 2, "activation": [[1, 0], [1]]}, "vectors of one length"),
        ({"n_t": 2, "activation": [[1, 0], [0, 1]], "kind": "gsm"}, "leave out scheme.kind"),
    ],
)
def test_bad_tables_are_refused_by_key(options, message):
    with pytest.raises(InputError, match=message):
        Scheme(**options)


def test_what_cannot_work_is_refused_by_name():
    qsm, wide = SCHEMES["qsm"], Scheme(1, 12, 1, 8, modulation="psk")
    with pytest.raises(InputError, match=r"rate=true is not defined for scheme\.kind=qsm"):
        pt.ergodic_rate(qsm, pt.RayleighChannel(qsm), 0)
    with pytest.raises(InputError, match=r"scheme\.modulation=psk gives 36 bits to rank"):
        pt.BOSD(wide)
    with pytest.warns(ResultWarning, match="carries only one"):
        pt.simulate(qsm, pt.RoomChannel(qsm), pt.ML(qsm), 0, stop=pt.Stop(max_trials=10))
