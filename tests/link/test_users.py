"""Features that several users share with one: pilots, precoders, files and placements."""

import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import torch
from helpers import (
    all_bits,
    codebook,
    copy_and_check_stored_run,
    counts,
    gaussian,
    job_for,
    read_csv,
    reference,
    seeded,
    standard_error,
)

import paim_torch as pt
from paim_torch.channel.users import pinches_of_users
from paim_torch.precoding.objective import LogUnionBound

TWO = "channel.n_r=1 scheme.n_t=1 scheme.n_wg=2 channel.n_users=2 access=mmse"


@pytest.mark.parametrize("row", reference("piloted_users.csv"))
def test_reference_values_with_pilots(row):
    link, column = job_for(row["overrides"]).link, row["column"]
    curve = pt.simulate(
        *(link.scheme, link.channel, pt.exact_detector(link.streams.detected), row["power_dbm"]),
        access=link.access,
        pilots=link.pilots,
        stop=pt.Stop(0.03 if column == "ber" else 1),
        metrics=["rate"] if column == "rate" else [],
        metrics_draws=16384,
    )
    error = standard_error(curve)[0] if column == "ber" else curve.rate_se[0]
    assert abs(curve[column][0] - row["value"]) < 4 * np.hypot(error, row["standard_error"])


def test_pinches_are_shared_as_evenly_as_possible():
    for n_wg, n_t, users in itertools.product(range(1, 5), range(1, 5), range(1, 9)):
        shares = pinches_of_users(pt.Scheme(n_t, n_wg, n_t), users)
        assert (shares.sum(1) == n_t).all()
        step = n_t if n_wg >= users else 1  # a waveguide is not split while there are enough
        assert shares.sum(0).max() - shares.sum(0).min() <= step


@pytest.mark.parametrize("placement", ["follow", "aligned"])
def test_unequal_clusters_stand_over_their_users(placement):
    room = pt.RoomChannel(pt.Scheme(4, 2, 4), 1, n_users=3, placement=placement)
    users = torch.tensor([[[8.0, -3, 0], [2, 0, 0], [5, 3, 0]]], dtype=torch.float64)
    x = room.place(users).view(2, 4)
    assert x.round().tolist() == [[2, 8, 8, 8], [2, 5, 5, 5]]
    assert (x.diff() >= room.wavelength_m / 2 - 1e-9).all()


@pytest.mark.usefixtures("undrawn")
def test_any_number_of_users_is_swept_under_each_placement(cli):
    link = "channel=room channel.n_r=1 scheme.n_t=1 scheme.n_wg=4 access=mmse power_dbm=10"
    sweeps = "sweep.channel.n_users=[1,3,5]", "sweep.placement=[follow,aligned,optimised]"
    cli(*link.split(), *sweeps, "ber=false", "rate=true", "rate_draws=64", "hydra.run.dir=out")
    rate = {(r["n_users"], r["placement"]): float(r["rate"]) for r in read_csv("out/results.csv")}
    for users in "135":
        assert rate[users, "optimised"] > max(rate[users, "follow"], rate[users, "aligned"]) - 1e-3


def test_one_layout_serves_all_draws_and_beats_the_fixed_rule():
    scheme, areas = pt.Scheme(1, 2), [[0, 2, -4, -1], [8, 10, 1, 4]]
    shared, spread = (
        pt.RoomChannel(scheme, 1, n_users=2, user_areas_m=areas, placement=placement)
        for placement in (pt.OptimisedPlacement(per_user=False), "spread")
    )
    x = shared.designed_for("mmse", 10).place(shared.users(3, seeded()))
    assert (x == x[0]).all() and x[0, 0] < 2 and x[0, 1] > 8
    rates = [pt.ergodic_rate(scheme, r, 10, access="mmse", draws=256) for r in (shared, spread)]
    assert rates[0].rate > rates[1].rate + 1


def test_a_precoder_bounds_each_users_own_bits_at_its_own_antennas():
    scheme, noise_var = pt.Scheme(2, 2, 1, 2), 0.3
    h, bits, x = gaussian(4, 2, 2, 4, generator=seeded()), all_bits(scheme), codebook(scheme)
    expected = 0
    for user, own in enumerate(bits.chunk(2, 1)):
        energy = (h[:, user, None] @ (x[:, None] - x).mT).abs().square().sum(2) / (4 * noise_var)
        error = (-energy).exp() / 12 + (-4 * energy / 3).exp() / 4
        expected += (error * (own[:, None] != own).sum(2)).sum((1, 2)) / bits.numel()
    stacked, bound = h.flatten(1, 2), LogUnionBound(scheme, 2)

    def cost(weights):
        return bound(stacked * weights[:, None], torch.full((4,), noise_var))

    assert torch.allclose(cost(torch.ones(4, 4)).exp(), expected)
    compiled, autograd = (
        pt.RiemannianPrecoder(scheme, weights="per_position", objective=objective).for_users(2)
        for objective in (None, lambda h, noise_var: bound(h, noise_var))
    )
    found = cost(compiled(stacked, noise_var))
    assert (found < expected.log()).all()
    assert torch.allclose(found, cost(autograd(stacked, noise_var)), atol=1e-2)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
def test_channels_of_users_are_exported_and_read_back(cli, undrawn, suffix):
    link = (*TWO.split(), "power_dbm=10", "stop.max_trials=64")
    cli(*link, "channel=room", f"export.path=h.{suffix}", "export.draws=70")
    channel = pt.FileChannel(pt.Scheme(1, 2), 1, path=f"h.{suffix}", n_users=2)
    h = channel.take(np.arange(70), torch.complex128)
    assert h.shape == (70, 2, 1, 2)
    # Each waveguide's pinch follows its own user.
    assert h[:, 0, 0, 0].abs().mean() > h[:, 0, 0, 1].abs().mean()
    cli(*link, "channel=file", f"channel.path=h.{suffix}")


@pytest.mark.parametrize(
    ("order", "axes"), [((0, 1, 2), None), ((1, 2, 0), None), ((2, 0, 1), ["tx", "draws", "users"])]
)
def test_a_data_set_of_draws_users_and_antennas_is_read(tmp_path, order, axes):
    h = gaussian(5, 3, 256, generator=seeded())
    scipy.io.savemat(tmp_path / "h.mat", {"H": h.permute(order).numpy()})
    channel = pt.FileChannel(pt.Scheme(1, 256), 1, path=tmp_path / "h.mat", n_users=3, axes=axes)
    assert torch.equal(channel.take(np.arange(5), torch.complex128), h[:, :, None])


@pytest.mark.parametrize(
    ("arrays", "advice"),
    [
        ({"H": (5, 8, 3)}, r"channel.axes=\[draws,tx,users\]"),
        ({"H": (5, 3, 16)}, "channel.n_users=3, channel.n_r=1 and .* = 16"),
        ({"H": (5, 4, 16), "W": (5, 3, 8)}, "channel.n_users=4, channel.n_r=1 and .* = 16"),
    ],
)
def test_a_data_set_that_does_not_fit_gets_advice_that_works(tmp_path, arrays, advice):
    np.savez(tmp_path / "h.npz", **{name: np.ones(shape) for name, shape in arrays.items()})
    with pytest.raises(pt.InputError, match=advice):
        pt.FileChannel(pt.Scheme(1, 8), 1, path=tmp_path / "h.npz", n_users=3)


@pytest.mark.usefixtures("undrawn")
def test_format_9_goes_on_counting_each_users_frames(cli):
    copy_and_check_stored_run("run_v9", "old")
    for name in ("config.yaml", "stored_code.py"):
        shutil.copy(Path("old", name), name)
    for folder in ("old", "new"):
        cli("config.yaml", "stop.max_trials=3000", f"hydra.run.dir={folder}")
    assert counts("old") == counts("new")
    for old, new in zip(*(pt.load_results(name).values() for name in ("old", "new")), strict=True):
        for column in ("fer_user1", "ber_user2_high", "rate_user2"):
            assert old[column] == pytest.approx(new[column], rel=1e-5)


@pytest.mark.parametrize("access", ["zf", "uplink"])
def test_listed_points_do_not_scale_the_channel_of_the_beams(access):
    """The first point of 16-QAM is a corner, whose energy is 1.8."""
    qam = pt.Scheme(1, 2, 1, 16)
    listed = pt.Scheme(1, 2, 1, 16, modulation=qam.constellation)
    rates = [
        pt.ergodic_rate(one, pt.RayleighChannel(one, 1, n_users=2), 10, access=access, draws=64)
        for one in (qam, listed)
    ]
    assert torch.allclose(rates[0].rate, rates[1].rate)


def test_counts_from_before_that_correction_open_but_are_not_continued(cli):
    keys = *TWO.split(), "channel=rayleigh", "scheme.m=2", "scheme.modulation=[1,3]", "power_dbm=0"
    cli(*keys, "hydra.run.dir=r")
    stored = json.loads(Path("r/run.json").read_bytes())
    del stored["curves"][0]["physical"]["the gain of beams with listed points"]
    Path("r/run.json").write_text(json.dumps(stored))
    assert len(pt.load_results("r")) == 1
    assert "listed points was unset" in cli(*keys, "hydra.run.dir=r", code=2)
