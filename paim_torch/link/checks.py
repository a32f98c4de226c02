"""Quick trials of a link's parts before it runs, so that a mistake never becomes a number."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import torch

from paim_torch.access.base import checked_beams, waveguide_gains
from paim_torch.access.uplink import Uplink
from paim_torch.coding.contract import decoded, try_code
from paim_torch.detection.base import Detector
from paim_torch.detection.contract import link_problems
from paim_torch.detection.likelihood import LikelihoodDetector
from paim_torch.detection.search.limit import SearchAbandoned, search_limit
from paim_torch.estimation.contract import estimator_problems
from paim_torch.impairments.contract import try_impairment
from paim_torch.link.conditions import compare_conditions
from paim_torch.link.draws import Draws
from paim_torch.link.link import Link
from paim_torch.link.transmitter import Beamformed
from paim_torch.support import limits
from paim_torch.support.errors import InputError, warn
from paim_torch.support.parts.base import Part
from paim_torch.support.parts.building import name_of
from paim_torch.support.parts.contracts import enforce
from paim_torch.support.seeds import global_state, seeded, stream
from paim_torch.support.tensors import abs2, check_complex, trial_draws

_ROWS, _FEWEST_DRAWS = 128, 8
# A mean received SNR outside this range suggests a mistake in the units.
_ABSURD_SNR_DB = (-60, 150)
# Real studies may leave this narrower range. So it gives a warning only if 0 dBm would also give an
# unlikely SNR.
_SUSPECT_SNR_DB = (-20, 50)
_SANE_AT_0_DBM_DB = 50
_POWER_SLACK = 0.02
_NEAR_TIES = 0.002  # the fraction of outputs that rounding may change, if sums have no fixed order
_SEARCH_SECONDS = 1.0  # a check must not hang in an exact search that a subclass has inherited


@torch.no_grad()
def try_link(link: Link, powers: Sequence[float]) -> bool:
    """Refuse a part that breaks its contract, and warn of likely mistakes.

    Returns whether any part draws from a global generator.
    """
    for part in link.parts:
        if part.trained_in is not None:
            compare_conditions(part, link.conditions)
    link, draws = _few_draws(link)
    caveats = [caveat for part in link.parts for caveat in part.caveats]
    caveats += link.channel.caveats_with(link.scheme)
    if link.detector is not None:
        caveats += link.access.error_caveats(link.scheme, link.n_users)
    for caveat in dict.fromkeys(caveats):
        warn(caveat)
    _judge_snr(link, draws, powers)
    if isinstance(link.detector, LikelihoodDetector) and link.pilots:
        warn(
            "detector=likelihood takes the estimate from csi=pilots as the true channel, so it "
            "is not true ML"
        )
    used = []
    if (code := link.code) is not None and not code.awaits_training:
        try_code(code, link.dtype, link.device)
        llr = torch.randn(_FEWEST_DRAWS, code.n, generator=stream("checks")).to(draws.h.real)
        used.append(_draws_globally("code", code, lambda: decoded(code, llr.clone())))
    for amplitude in map(link.amplitude, sorted({min(powers), max(powers)})):
        if (estimator := link.channel_estimator) is not None:
            truth = None if estimator.awaits_training else draws.measured_h.flatten(0, 1)
            problems = estimator_problems(estimator, *link.pilot_estimate(draws, amplitude), truth)
            enforce("channel estimator", estimator, problems)
        section = "access" if link.precoder is None else "precoder"
        part = link.optional_parts[section]
        if not part.tested:
            enforce(section, part, _design_problems(link, part, draws.h * amplitude))
            design = partial(link.transmitter.design, draws.h * amplitude)
            used.append(section == "precoder" and _draws_globally(section, part, design))
        for impairment in (one for one in link.impairments if not one.tested):
            y, _ = replace(link, impairments=()).observe(draws, amplitude)
            chains = link.n_users if isinstance(link.access, Uplink) else link.scheme.n_wg
            try_impairment(impairment, y, link.noise_var, chains)
        if link.detector is not None and not link.detector.tested:
            with suppress(SearchAbandoned), search_limit(_SEARCH_SECONDS):
                used.append(_try_detector(link, link.detector, draws, amplitude))
    return any(used)


def _try_detector(link: Link, detector: Detector, draws: Draws, amplitude: float) -> bool:
    # Without noise, even a weak detector does better than a guess.
    noiseless = draws._replace(noise=torch.zeros_like(draws.noise))
    sent = detector.scheme.tables.unpack(link.streams.as_heard(draws.words))
    untrained = any(part.awaits_training for part in link.parts)
    y, h = link.observe(noiseless, amplitude)
    expected = None if untrained else sent

    def problems() -> Iterator[str]:
        if list(link_problems(detector, y, h, link.noise_var, expected)):
            # An impairment, and not the detector, may have flipped the bits.
            fresh, ideal = noiseless._replace(measured_h=draws.h), replace(link, impairments=())
            seen = ideal.observe(fresh, amplitude)
            yield from link_problems(detector, *seen, link.noise_var, expected)

    enforce("detector", detector, problems())
    decide = partial(detector, y + draws.noise.flatten(0, 2), h, link.noise_var)
    return _draws_globally("detector", detector, decide)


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
        f"and noise_dbm={link.noise_level_dbm:g}. Check noise_dbm and power_dbm. A channel of unit "
        "gain usually needs noise_dbm=0"
    )


def _design_problems(link: Link, part: Part, h: torch.Tensor) -> Iterator[str]:
    """Try a precoder or an access scheme, and warn if it changes the mean transmit power."""
    transmitter, given = link.transmitter, h.clone()
    design = transmitter.design(given)
    name = link.access.setting if part is link.access else f"precoder {name_of(part)}"
    shape = len(h), link.streams.receivers, link.streams.antennas, link.streams.sent.num_positions
    check_complex(f"what {name} delivers", transmitter.apply(h, design), *shape)
    if isinstance(transmitter, Beamformed):
        h, given = waveguide_gains(link.scheme, h), waveguide_gains(link.scheme, h)
        if not torch.allclose(design, checked_beams(link.access, given, link.noise_var)):
            yield "it gives other beams for the same gains, so a run could not be repeated"
            return
    if not torch.equal(given, h):
        symbol = "g" if isinstance(transmitter, Beamformed) else "h"
        yield f"it changes {symbol} in place, but the link still needs that tensor. Work on a copy"
    elif design is not None and not part.awaits_training:
        power = transmitter.power(design.to(torch.complex128))
        mean, error = power.mean().item(), power.std().item() / math.sqrt(len(power))
        if abs(mean - 1) > _POWER_SLACK + min(4 * error, mean / 2):
            change = f"{10 * math.log10(mean):+.1f} dB" if mean else "all of it"
            warn(
                f"{name} changes the mean transmit power by {change}. So power_dbm is not the "
                "power that is sent, and its gains over other curves include that change. "
                "Normalise its weights"
            )
