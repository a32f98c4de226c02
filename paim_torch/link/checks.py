"""Quick trials of a link's parts before it runs, so that a mistake never becomes a number."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import torch

from paim_torch.access.base import Access, checked_beams, waveguide_gains
from paim_torch.coding.contract import try_code
from paim_torch.detection.contract import link_problems
from paim_torch.detection.search.limit import SearchAbandoned, search_limit
from paim_torch.estimation.contract import estimator_problems
from paim_torch.link.link import Draws, Link
from paim_torch.support import limits
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.arguments import differences
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.contracts import enforce
from paim_torch.support.tensors import abs2, check_complex

_ROWS, _FEWEST_DRAWS = 128, 8
# A mean received SNR past these is a slip of units, at either end.
_ABSURD_SNR_DB = (-60, 150)
# Studies do go past these, but on a channel whose gain suits its noise: 0 dBm gives it a sane SNR.
_SUSPECT_SNR_DB = (-20, 50)
_SANE_AT_0_DBM_DB = 50
_POWER_SLACK = 0.02
_SEARCH_SECONDS = 1.0  # a check must not hang in an exact search that a subclass has inherited


@torch.no_grad()
def try_link(link: Link, powers: Sequence[float]) -> None:
    """Refuse a part that breaks its contract, and warn of likely slips."""
    for part in link.parts:
        _compare_scenes(part, link)
    link, draws = _few_draws(link)
    ends = [link.amplitude(power) for power in sorted({min(powers), max(powers)})]
    caveats = [caveat for part in link.parts for caveat in part.caveats]
    for caveat in dict.fromkeys([*caveats, *link.channel.caveats_with(link.scheme)]):
        warn(caveat)
    _judge_snr(link, draws, powers)
    if link.code is not None and not link.code.awaits_training:
        try_code(link.code, link.dtype, link.device)
    if (estimator := link.channel_estimator) is not None:
        truth = None if estimator.awaits_training else draws.h
        for amplitude in ends:
            problems = estimator_problems(estimator, *link.pilot_estimate(draws, amplitude), truth)
            enforce("channel estimator", estimator, problems)
    if link.precoder is not None and not link.precoder.tested:
        for amplitude in ends:
            enforce("precoder", link.precoder, _precoder_problems(link, draws.h * amplitude))
    if link.access is not None and not link.access.tested:
        for amplitude in ends:
            enforce("access", link.access, _access_problems(link, draws.h * amplitude))
    if (detector := link.detector) is not None and not detector.tested:
        # Without noise, even a weak detector does better than a guess.
        quiet = draws._replace(noise=torch.zeros_like(draws.noise))
        untrained = any(part.awaits_training for part in link.parts)
        sent = None if untrained else link.streams.tables.unpack(link.words_to_detect(draws.words))
        for amplitude in ends:
            y, h = link.observe(quiet, amplitude)
            with suppress(SearchAbandoned), search_limit(_SEARCH_SECONDS):
                enforce("detector", detector, link_problems(detector, y, h, link.noise_var, sent))


def _few_draws(link: Link) -> tuple[Link, Draws]:
    """Draw a small batch. A slow channel is drawn fewer times, and more symbols fill the rows."""
    count = min(_ROWS, max(_FEWEST_DRAWS, link.channel.draws_per_batch or _ROWS))
    link = replace(link, symbols_per_draw=_ROWS // count)
    return link, link.draw(count, 0, "checks")


@torch.no_grad()
def power_for_snr(link: Link, snr_db: float) -> float:
    """Return roughly the power in dBm that gives this mean SNR at an antenna, within the limits."""
    power_dbm = snr_db + link.noise_level_dbm - _gain_db(_few_draws(link)[1])
    return float(round(min(max(power_dbm, -limits.LEVEL_DBM), limits.LEVEL_DBM)))


def _gain_db(draws: Draws) -> float:
    gain = abs2(draws.h.to(torch.complex128)).mean().item()
    return 10 * math.log10(gain) if gain else -math.inf


def _compare_scenes(part: Part, link: Link) -> None:
    """Refuse a part that was trained for other sizes. Another room is a fair study, if known."""
    if part.trained_in is None:
        return
    trained, now = {"channel.n_users": 1, **part.trained_in}, link.scene
    changed = [key for key in differences(trained, now, {}) if key in trained or _is_size(key)]
    if sizes := [key for key in changed if _is_size(key)]:
        listed = ", ".join(f"{key}={trained.get(key)} (not {now.get(key)})" for key in sizes)
        raise InputError(f"{name_of(part)} was trained for {listed}")
    if changed:
        keys = ["channel"] if "channel" in changed else changed
        listed = ", ".join(f"{key}={trained[key]}" for key in keys)
        warn(f"{name_of(part)} was trained with {listed}, and may do worse in this other scene")


def _is_size(key: str) -> bool:
    return key.startswith("scheme.") or key in ("channel.n_r", "channel.n_users")


def _judge_snr(link: Link, draws: Draws, powers: Sequence[float]) -> None:
    gain_db = _gain_db(draws)
    at_0_dbm = gain_db - link.noise_level_dbm
    lowest, highest = at_0_dbm + min(powers), at_0_dbm + max(powers)
    least, most = _ABSURD_SNR_DB if abs(at_0_dbm) < _SANE_AT_0_DBM_DB else _SUSPECT_SNR_DB
    if lowest > most:
        found = f"{lowest:.0f} dB even at {min(powers):g} dBm"
    elif highest < least:
        found = f"only {highest:.0f} dB at {max(powers):g} dBm"
    else:
        return
    warn(
        f"the mean received SNR is {found}: the channel's gain is {round(gain_db, 0) + 0:.0f} dB "
        f"and noise_dbm={link.noise_level_dbm:g}. Check noise_dbm and power_dbm; a channel of unit "
        "gain usually needs noise_dbm=0"
    )


def _precoder_problems(link: Link, h: torch.Tensor) -> Iterator[str]:
    given = h.clone()
    weights = link.precode(given)
    if not torch.equal(given, h):
        yield "it changes h in place, and the detector is given the same tensor"
        return
    if link.precoder is None or link.precoder.awaits_training:
        return
    use = link.scheme.tables.position_energy.to(h.device)
    power = abs2(weights.to(torch.complex128)) @ use / use.sum()
    _judge_power(f"precoder {name_of(link.precoder)}", power)


def _access_problems(link: Link, h: torch.Tensor) -> Iterator[str]:
    access = link.access
    assert access is not None
    if type(access).received is not Access.received:  # it may send without beams
        shape = (*h.shape[:3], link.streams.num_positions)
        check_complex(f"what {access.setting} delivers", link.weighted(h, None), *shape)
        return
    g = waveguide_gains(link.scheme, h)
    given = g.clone()
    beams = checked_beams(access, given, link.noise_var)
    if not torch.equal(given, g):
        yield "it changes g in place, and the signal goes through the same tensor"
    elif not torch.allclose(beams, checked_beams(access, given, link.noise_var)):
        yield "it gives other beams for the same gains, so a run could not be repeated"
    elif not access.awaits_training:
        energy = abs2(beams.to(torch.complex128)).sum((1, 2))
        _judge_power(access.setting, energy / (link.n_users if access.takes_turns else 1))


def _judge_power(name: str, power: torch.Tensor) -> None:
    """Warn unless a part's transmit power `[B]`, as a share of `power_dbm`, has a mean of 1."""
    mean, error = power.mean().item(), power.std().item() / math.sqrt(len(power))
    if abs(mean - 1) > _POWER_SLACK + min(4 * error, mean / 2):
        change = f"{10 * math.log10(mean):+.1f} dB" if mean else "all of it"
        warn(
            f"{name} changes the mean transmit power by {change}, so power_dbm is not the power "
            "sent and gains over other curves include that change"
        )
