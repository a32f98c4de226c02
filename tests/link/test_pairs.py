"""Each pair of features agrees with a plain link on the same draws, or is in the table."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import gaussian, seeded, standard_error
from plain_link import PlainLink, Repeated, tilt

import paim_torch as pt
from paim_torch.link.conflicts import CONFLICTS
from paim_torch.link.link import Link

ACCESS = ("mrt", "zf", "mmse", "tdma", "noma", "uplink")
METRICS = ("rate", "bitwise_information", "mutual_information", "bound")
FEATURES = (
    *ACCESS,
    *("pilots", "bayes", "precoder", "code", "file", "shared draws", "index bits", "antennas"),
    *("double", "importance", *METRICS),
)
POWER_DBM, NOISE_DBM, SEED, DRAWS = 9.0, 2.0, 3, 24


def must_be_refused(has, users):
    beams = bool(has & {*ACCESS})
    not_ideal = has & {"pilots", "bayes", "precoder", "code", "file", "shared draws"}
    return (
        (beams and has & {"precoder", "bound", "importance"})
        or (users > 1 and has & {"bound", "importance"})
        or (users > 1 and "mutual_information" in has and "uplink" not in has)
        or ("importance" in has and not_ideal)
    )


def make_link(has, users, folder):
    access = next((name for name in ACCESS if name in has), "waveguide")
    scheme = pt.Scheme(1 + ("index bits" in has), 1 if access == "noma" else 2, 1, 4)
    channel = pt.RayleighChannel(scheme, 1 + ("antennas" in has), n_users=users)
    estimator = pt.BayesEstimator(channel) if "bayes" in has else None
    if "file" in has:
        pt.save_channels(folder / "h.npy", gaussian(5000, *channel.draw_shape, generator=seeded()))
        channel = pt.FileChannel(scheme, channel.n_r, path=folder / "h.npy", n_users=users)
    link = Link(
        *(scheme, channel, tilt if "precoder" in has else None, NOISE_DBM),
        pilots=2 if has & {"pilots", "bayes"} else 0,
        symbols_per_draw=2 if "shared draws" in has else 1,
        dtype=torch.complex128 if "double" in has else torch.complex64,
        code=Repeated() if "code" in has else None,
        channel_estimator=estimator,
        access=access,
    )
    features = link.pilots, "bayes" in has, "precoder" in has, link.noise_var
    return link, PlainLink(scheme, users, POWER_DBM, access, *features)


def simulate(link, has):
    shared = ("precoder", "noise_dbm", "pilots", "symbols_per_draw", "code", "channel_estimator")
    uses = link.framing.block_uses if link.code else link.symbols_per_draw
    with warnings.catch_warnings(action="ignore", category=pt.ResultWarning):
        return pt.simulate(
            *(link.scheme, link.channel, pt.exact_detector(link.streams.detected), POWER_DBM),
            **{name: vars(link)[name] for name in (*shared, "access")},
            precision="double" if "double" in has else "single",
            estimator="importance" if "importance" in has else "plain",
            stop=pt.Stop(0, max_trials=2048 if "importance" in has else DRAWS * uses),
            metrics=[name for name in METRICS if name in has],
            metrics_draws=DRAWS,
            seed=SEED,
        )


def of_users(row, name, users):
    return [row[f"{name}_user{k + 1}"] for k in range(users)] if users > 1 else [row[name]]


def check_errors(link, plain, row):
    size = link.schedule.size(0)
    draws = link.draw(size, SEED, 0, turns=np.arange(size)).select(slice(0, DRAWS))
    errors, bits = plain.bit_errors(draws), DRAWS * link.symbols_per_draw * plain.own_bits
    assert of_users(row, "ber", plain.users) == pytest.approx(errors / bits)
    assert row["bit_errors"] == errors.sum()
    assert row["information_bits_per_use"] == plain.sent.num_bits * plain.share


def check_frames(link, plain, row):
    uses, users = -(-Repeated.n // plain.own_bits), plain.users
    blocks, generator = link.schedule_for(uses, None).size(0), link.stream(SEED, 0, "frames")
    keys = torch.rand(blocks, users, Repeated.n, generator=generator, dtype=torch.float64)
    messages = torch.randint(2, (blocks, users, Repeated.k), generator=generator).numpy()
    size = blocks * -(-uses // link.symbols_per_draw)
    draws = link.draw(size, SEED, 0, turns=np.arange(size))
    errors = plain.frame_errors(draws, messages[:DRAWS], keys.argsort(2).numpy()[:DRAWS])
    assert of_users(row, "ber", users) == pytest.approx(errors.mean(0) / Repeated.k)
    assert of_users(row, "fer", users) == pytest.approx((errors > 0).mean(0))
    assert (row["frames"], row["fer"]) == (errors.size, pytest.approx((errors > 0).mean()))
    bits = (1 if plain.access == "uplink" else users) * plain.share * Repeated.k / uses
    assert row["ebn0_db"] == pytest.approx(POWER_DBM - NOISE_DBM - 10 * np.log10(bits))


def check_metric(link, plain, row, name):
    link = link.single_uses()
    if name != "bitwise_information":
        link = replace(link, dtype=torch.complex128)
    # These are for a receiver that knows the channel. Only beams still follow the estimate.
    if name == "mutual_information" or (name == "rate" and not link.has_user_axis):
        plain = replace(plain, pilots=0, bayes=False)
    stream = "rate" if name == "rate" else "information"
    draws = link.draw(DRAWS, SEED, 0, stream, turns=np.arange(DRAWS))
    method = plain.rates if name == "rate" else getattr(plain, name)
    mean = np.mean([method(draws, index) for index in range(DRAWS)], 0)
    found = of_users(row, name, plain.users) if name == "rate" else row[name]
    assert found == pytest.approx(mean, rel=1e-4)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("first", FEATURES)
def test_a_pair_agrees_with_the_plain_link_or_is_refused(tmp_path, first, users):
    for second in FEATURES[FEATURES.index(first) :]:
        has = {first, second}
        if len(has & {*ACCESS}) == 2:
            continue
        link, plain = make_link(has, users, tmp_path)
        if has & {*ACCESS} and has & {"index bits", "antennas"}:
            with pytest.raises(pt.InputError, match=r"cannot carry index bits|needs one antenna"):
                simulate(link, has)
        elif must_be_refused(has, users):
            with pytest.raises(pt.InputError) as refusal:
                simulate(link, has)
            assert any(conflict.reason in str(refusal.value) for conflict in CONFLICTS), has
        else:
            check_results(link, plain, has)


def check_results(link, plain, has):
    curve = simulate(link, has)
    (row,) = curve.rows
    if "importance" in has:
        ber = plain.bit_errors(link.draw(400, 0))[0] / (400 * plain.own_bits)
        assert abs(row["ber"] - ber) < 4 * np.hypot(standard_error(curve), (ber / 400) ** 0.5)
    else:
        (check_frames if "code" in has else check_errors)(link, plain, row)
    for name in has & {*METRICS} - {"bound"}:
        check_metric(link, plain, row, name)
    if "bound" in has and has & {"pilots", "bayes", "precoder", "code", "file"}:
        assert np.isnan(row["bound"])
    elif "bound" in has:
        assert row["bound"] > row["ber_low"]


@pytest.mark.parametrize("access", ["waveguide", *ACCESS])
def test_all_that_goes_together_agrees_at_once(tmp_path, access):
    common = {access, "bayes", "file", "shared draws", "rate", "bitwise_information"}
    common |= {"precoder", "index bits", "antennas"} if access == "waveguide" else set()
    for has, users in itertools.product((common, common | {"code"}), (1, 2)):
        check_results(*make_link(has, users, tmp_path), has)
