"""Quick trials of a link's parts before it runs, so that a mistake never becomes a number."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import torch

from paim_torch.access.base import Access, checked_beams, waveguide_gains
from paim_torch.coding.contract import decoded, try_code
from paim_torch.detection.contract import link_problems
from paim_torch.detection.search.limit import SearchAbandoned, search_limit
from paim_torch.estimation.contract import estimator_problems
from paim_torch.link.link import Draws, Link
from paim_torch.link.scenes import compare_scenes
from paim_torch.support import limits
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.contracts import enforce
from paim_torch.support.seeds import global_state, seeded, stream
from paim_torch.support.tensors import abs2, check_complex, trial_draws

_ROWS, _FEWEST_DRAWS = 128, 8
# A mean received SNR past these is a slip of units, at either end.
_ABSURD_SNR_DB = (-60, 150)
# Studies do go past these, but on a channel whose gain suits its noise: 0 dBm gives it a sane SNR.
_SUSPECT_SNR_DB = (-20, 50)
_SANE_AT_0_DBM_DB = 50
_POWER_SLACK = 0.02
_NEAR_TIES = 0.002  # the share of outputs that rounding may tip, where sums have no fixed order
_SEARCH_SECONDS = 1.0  # a check must not hang in an exact search that a subclass has inherited


@torch.no_grad()
def try_link(link: Link, powers: Sequence[float]) -> None:
    """Refuse a part that breaks its contract, and warn of likely slips."""
    for part in link.parts:
        if part.trained_in is not None:
            compare_scenes(part, link.scene)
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


@torch.no_grad()
def try_repeating(link: Link, powers: Sequence[float]) -> bool:
    """Refuse a user's part that cannot be repeated. Return whether any uses a global generator."""
    precoder, detector, code = link.precoder, link.detector, link.code
    if all(part is None or part.tested for part in (precoder, detector, code)):
        return False
    link, draws = _few_draws(link)
    amplitude, used = link.amplitude(min(powers)), []
    if precoder is not None and not precoder.tested:
        h = link.known_channel(draws, amplitude)
        used.append(_draws_globally("precoder", precoder, lambda: link.precode(h.clone())))
    if detector is not None and not detector.tested:
        y, known = link.observe(draws, amplitude)
        with suppress(SearchAbandoned), search_limit(_SEARCH_SECONDS):
            decide = partial(detector, y, known, link.noise_var)
            used.append(_draws_globally("detector", detector, decide))
    if code is not None and not code.tested:
        llr = torch.randn(_FEWEST_DRAWS, code.n, generator=stream("checks")).to(draws.h.real)
        used.append(_draws_globally("code", code, lambda: decoded(code, llr.clone())))
    return any(used)


def _draws_globally(section: str, part: Part, call: Callable[[], torch.Tensor]) -> bool:
    with seeded("checks"):
        before = global_state()
        first, used = call(), global_state() != before
    with seeded("checks"):
        differs = ~torch.isclose(call(), first, rtol=1e-3)
    if differs.float().mean() > _NEAR_TIES:
        raise InputError(
            f"{section} {name_of(part)} gives another output for the same input, so a run could "
            "not be repeated or resumed. If it has a generator of its own, call torch.rand or "
            "torch.randn without one: the simulator seeds torch's global generator for each batch"
        )
    return used


def _few_draws(link: Link) -> tuple[Link, Draws]:
    """Draw a small batch. A slow channel is drawn fewer times, and more symbols fill the rows."""
    rows = trial_draws(_ROWS, link.draw_shape)
    count = min(rows, max(_FEWEST_DRAWS, link.channel.draws_per_batch or rows))
    link = replace(link, symbols_per_draw=rows // count)
    return link, link.draw(count, 0, "checks")


@torch.no_grad()
def power_for_snr(link: Link, snr_db: float) -> float:
    """Return roughly the power in dBm that gives this mean SNR at an antenna, within the limits."""
    power_dbm = snr_db + link.noise_level_dbm - _gain_db(_few_draws(link)[1])
    return float(round(min(max(power_dbm, -limits.LEVEL_DBM), limits.LEVEL_DBM)))


def _gain_db(draws: Draws) -> float:
    gain = abs2(draws.h.to(torch.complex128)).mean().item()
    return 10 * math.log10(gain) if gain else -math.inf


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
