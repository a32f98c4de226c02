"""The features that cannot be combined. The manual's table of them is made from `CONFLICTS`."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

from paim_torch.access.base import overrides
from paim_torch.access.uplink import Uplink
from paim_torch.access.waveguide import Waveguide
from paim_torch.channel.fading.ofdm import OFDMChannel
from paim_torch.channel.files.stored import unsplit
from paim_torch.channel.scene import Scene
from paim_torch.channel.waveguides import can_design_for_beams
from paim_torch.detection.base import Detector
from paim_torch.detection.likelihood import LikelihoodDetector, unmodelled
from paim_torch.detection.soft import require_soft
from paim_torch.detection.subcarriers.greedy import GreedyDetector
from paim_torch.impairments.base import settings_of
from paim_torch.link.link import Link
from paim_torch.support import limits
from paim_torch.support.errors import InputError
from paim_torch.support.parts.building import name_of

USERS, BEAMS = "several users in the downlink", "beamforming in the downlink"
UPLINK = "access=uplink"
PILOTS, PRECODER, CODE = "csi=pilots", "a precoder", "a code"
BOUND, IMPORTANCE = "bound=true", "estimator=importance"
INFORMATION, BITWISE = "mutual_information=true", "bitwise_information=true"
SHARED_DRAWS, INEXACT = "symbols_per_draw above 1", "a detector that is not exact"
OWN_RECEPTION = "your own Access that overrides received() or rates()"
FOR_LONE_USER = "placement=optimised outdoors, or a neural placement trained without beams"
NO_DISTRIBUTION = "a channel that does not state its distribution, such as a file"
RATE, LIKELIHOOD, STALE = "rate=true", "detector=likelihood", "csi.doppler"
REQUIRED_POWER = "required_power=true"
HARDWARE = "a hardware impairment"
CHAINS = "an impairment of the transmitter, such as the amplifier"
PRECODED_CHAINS = "an amplifier together with a precoder or beams"
UNMODELLED = "phase noise, csi.doppler or your own impairment"
STALE_AT_RECEIVER = "csi.doppler on a downlink with neither a precoder nor beamforming"
NO_DELAY = "a channel other than rayleigh, ofdm, room and room_array"
BAND, INDEX_BITS = "channel.bandwidth_hz", "index bits"
DELAY_SPREAD, NO_POSITIONS = "delay_spread=true", "a channel without positions, such as a file"
SEVERAL_SIGNALS = "scheme.kind=gsm or scheme.kind=qsm"
OFDM, NOT_OFDM = "channel=ofdm", "a channel other than ofdm"
TIME_DOMAIN = "the amplifier, the ADC, impulses or any impairment of the transmitter"
CORRELATED = "correlated subcarriers, which channel.taps causes"
GREEDY, LONG_WORDS = "detector=greedy", f"scheme.kind=gsm with over {limits.LISTED_BITS} bits"


class Conflict(NamedTuple):
    """A feature that cannot be used together with any of the `others`."""

    feature: str
    others: tuple[str, ...]
    #: Why, and what to change.
    reason: str
    verb: str = "is not supported"
    #: False if the run goes on with a warning, and leaves the feature's columns empty.
    refuses: bool = True


_IDEAL = "uncoded, unprecoded ML detection with perfect CSI and ideal hardware"
_NOT_IDEAL = PILOTS, STALE, HARDWARE, PRECODER, CODE, NO_DISTRIBUTION
_LONE_USER, _NOT_LONE_USER = "a downlink to one user without beams", (USERS, BEAMS, UPLINK)
_ONE_CHANNEL = (
    "those methods get only one channel, so they cannot design from the estimate and send through "
    "the true channel. Override beams() and interferers() instead"
)
_GAUSSIAN_RATE = (
    "the Gaussian rate assumes a linear link, Gaussian noise and a receiver that knows the "
    "channel. Use bitwise_information=true, which includes the impairments"
)
_INDEPENDENT = "it is derived for subcarriers that fade independently"
CONFLICTS = (
    Conflict(
        PRECODER,
        (BEAMS,),
        "the beams already set the weight of each waveguide. Use access=waveguide or precoder=none",
    ),
    Conflict(
        PRECODER,
        (UPLINK,),
        "a precoder weights what the waveguides send, and here they receive. Use precoder=none",
    ),
    Conflict(PILOTS, (OWN_RECEPTION,), _ONE_CHANNEL),
    Conflict(STALE, (OWN_RECEPTION,), _ONE_CHANNEL),
    Conflict(
        STALE,
        (NO_DELAY,),
        "that channel does not say how it changes with time. Choose channel=rayleigh or "
        "channel=room, or give your own class a sample_with_delay()",
    ),
    Conflict(
        CHAINS,
        (OWN_RECEPTION,),
        "those methods do not say what each RF chain sends. Override beams() instead",
    ),
    Conflict(
        CHAINS,
        (SEVERAL_SIGNALS,),
        "the model has one RF chain for each waveguide, which carries one signal. Use "
        "scheme.kind=shared",
    ),
    Conflict(
        LIKELIHOOD,
        (UNMODELLED,),
        "it models only the amplifier, the impulses and the ADC, once each. In a Python list, the "
        "impulses must come before the ADC. For other impairments use detector=auto, "
        "or train detector=neural with network=likelihood",
    ),
    Conflict(
        LIKELIHOOD,
        (PRECODED_CHAINS,),
        "the receiver does not know the weights, and so cannot tell how hard each amplifier is "
        "driven. Use detector=auto, or train detector=neural with network=likelihood",
    ),
    Conflict(
        BAND,
        (INDEX_BITS,),
        "a position cannot be switched on for one subcarrier alone. Set scheme.n_a to scheme.n_t. "
        "With index bits, delay_spread=true shows how wide a band may be for flat fading",
    ),
    Conflict(
        DELAY_SPREAD,
        (NO_POSITIONS,),
        "the delays follow from the positions. Use channel=room, room_array, pinching or "
        "fixed_array, and do not override sample()",
    ),
    Conflict(
        OFDM,
        (BEAMS, UPLINK),
        "the positions are the subcarriers of one antenna, and cannot form a beam. Leave out "
        "access",
    ),
    Conflict(
        OFDM,
        (TIME_DOMAIN,),
        "a real OFDM radio has this impairment in the time domain, and the simulated link has only "
        "subcarriers. Leave the impairment out",
    ),
    Conflict(
        GREEDY,
        (NOT_OFDM,),
        "it compares the energies of subcarriers. Use channel=ofdm or detector=auto",
    ),
    Conflict(
        LONG_WORDS,
        (NOT_OFDM,),
        f"gsm is limited to {limits.LISTED_BITS} bits per waveguide, except on channel=ofdm. Lower "
        "scheme.m, scheme.n_a or scheme.n_t",
    ),
    Conflict(RATE, (HARDWARE, STALE_AT_RECEIVER), _GAUSSIAN_RATE),
    Conflict(REQUIRED_POWER, (HARDWARE, STALE_AT_RECEIVER), _GAUSSIAN_RATE),
    Conflict(
        INFORMATION,
        (HARDWARE, STALE),
        "it assumes a linear link, Gaussian noise and a receiver that knows the channel. Use "
        "bitwise_information=true, which includes the impairments",
    ),
    Conflict(
        FOR_LONE_USER,
        (BEAMS, UPLINK),
        "that placement minimises the error rate without beamforming. Use placement=aligned, which "
        "brings all pinches into phase",
    ),
    Conflict(
        INFORMATION,
        (USERS,),
        "it is for one receiver that wants all streams. Use bitwise_information=true or rate=true",
    ),
    Conflict(BOUND, _NOT_LONE_USER, f"the union bound is for {_LONE_USER}. Leave out bound=true"),
    Conflict(BOUND, (CORRELATED,), f"{_INDEPENDENT}. Leave out bound=true or channel.taps"),
    Conflict(BOUND, _NOT_IDEAL, f"it is valid only for {_IDEAL}", "does not apply", refuses=False),
    Conflict(IMPORTANCE, _NOT_LONE_USER, f"it is for {_LONE_USER}. Use estimator=plain"),
    Conflict(IMPORTANCE, (CORRELATED,), f"{_INDEPENDENT}. Use estimator=plain"),
    Conflict(
        IMPORTANCE,
        (*_NOT_IDEAL, SHARED_DRAWS, INEXACT),
        f"it is valid only for {_IDEAL}. Use estimator=plain",
        "does not apply",
    ),
)


def check_combination(link: Link, asked: Collection[str]) -> None:
    """Refuse, in one message, all that keeps the link from giving the `asked` results."""
    problems = [f"{feature} {problem}" for feature, problem in conflicts(link, asked)]
    # Single parts have needs of their own, such as the sizes that they can serve.
    needs = [partial(link.access.check_link, link.scheme, link.channel.n_r, link.n_users)]
    if link.detector is not None:
        needs += [partial(require_soft, link.detector, f) for f in (CODE, BITWISE) if f in asked]
        needs.append(partial(_check_detector, link, link.detector))
    for check in needs:
        try:
            check()
        except InputError as error:
            problems.append(str(error))
    if problems:
        heading = [f"the settings have {len(problems)} conflicts:"] if len(problems) > 1 else []
        raise InputError("\n- ".join(heading + problems))


def conflicts(link: Link, asked: Collection[str], refuses: bool = True) -> list[tuple[str, str]]:
    """List each feature that has a conflict, with the rest of a sentence that explains it."""
    present, found = _features(link) | {feature: feature for feature in asked}, []
    for conflict in CONFLICTS:
        others = " or ".join(present[other] for other in conflict.others if other in present)
        if others and conflict.feature in present and conflict.refuses == refuses:
            problem = f"{conflict.verb} with {others}: {conflict.reason}"
            found.append((present[conflict.feature], problem))
    return found


def _features(link: Link) -> dict[str, str]:
    """Return the features that the link has, each with the words that name it in a message."""
    features, detector = {}, link.detector
    if link.streams.receivers > 1:
        features[USERS] = f"channel.n_users={link.n_users}"
    if isinstance(link.access, Uplink):
        features[UPLINK] = link.access.setting
    elif type(link.access) is not Waveguide:
        features[BEAMS] = link.access.setting
        if overrides(link.access, "received") or overrides(link.access, "rates"):
            features[OWN_RECEPTION] = (
                f"{link.access.setting}, which overrides received() or rates()"
            )
    if link.n_users == 1 and not can_design_for_beams(link.channel):
        features[FOR_LONE_USER] = "with one user, this placement"
    if detector is not None and not detector.exact:
        features[INEXACT] = f"detector {name_of(detector)}, which is not exact"
    if isinstance(link.channel, Scene) and (band := link.channel.signal_band):
        features[BAND] = f"{BAND}={band.width_hz:g}"
    if link.scheme.index_bits:
        features[INDEX_BITS] = f"the index bits of {link.scheme.tables.sizes}"
    if not link.channel.has_geometry:
        features[NO_POSITIONS] = f"channel {name_of(unsplit(link.channel))}"
    if not link.scheme.tables.is_listed:
        features[LONG_WORDS] = (
            f"{link.scheme.tables.sizes}, which gives {link.scheme.num_bits} bits,"
        )
    if link.channel.has_subcarriers:
        features[OFDM] = OFDM
    else:
        features[NOT_OFDM] = f"channel {name_of(unsplit(link.channel))}"
    if type(link.channel) is OFDMChannel and not link.channel.has_moments:
        features[CORRELATED] = CORRELATED
    elif not link.channel.has_moments:
        lacks = f"moments() beside sample(); {name_of(link.channel)} lacks it"
        features[NO_DISTRIBUTION] = f"a channel file or your own class without {lacks}"
    has = {PILOTS: link.pilots, PRECODER: link.precoder, CODE: link.code}
    has[SHARED_DRAWS] = link.symbols_per_draw > 1
    has[LIKELIHOOD] = isinstance(detector, LikelihoodDetector)
    has[GREEDY] = isinstance(detector, GreedyDetector)
    return features | {feature: feature for feature in has if has[feature]} | _impaired(link)


def _impaired(link: Link) -> dict[str, str]:
    """Return the features that concern impairments, as `_features` does."""
    stale = f"csi.doppler={link.doppler:g}" if link.doppler else ""
    chains = settings_of([one for one in link.impairments if one.acts_on_transmitter])
    in_time = [one for one in link.impairments if one.mixes_subcarriers or one.acts_on_transmitter]
    features = {
        TIME_DOMAIN: settings_of(in_time),
        HARDWARE: settings_of(link.hardware_impairments),
        UNMODELLED: settings_of(unmodelled(link.impairments)),
        CHAINS: chains,
        STALE: stale,
    }
    if chains and link.transmitter.designs:
        features[PRECODED_CHAINS] = f"{chains} together with a precoder or beams"
    if stale and not link.transmitter.rates_follow_csi:
        features[STALE_AT_RECEIVER] = f"{stale} on a link without a precoder or beams"
    if not link.channel.has_delayed_draws:
        features[NO_DELAY] = f"channel {name_of(unsplit(link.channel))}"
    if link.scheme.kind != "shared" and not link.channel.has_subcarriers:
        features[SEVERAL_SIGNALS] = f"scheme.kind={link.scheme.kind}"
    return {feature: words for feature, words in features.items() if words}


def _check_detector(link: Link, detector: Detector) -> None:
    detected, n_r = link.streams.detected, link.streams.antennas
    key = "scheme.n_wg" if isinstance(link.access, Uplink) else "channel.n_r"
    # A search must enumerate the words of as many streams as a receiver lacks antennas for.
    bits = (detected.n_wg - n_r) * detected.word_bits
    if link.n_users > 1 and detector.exact and bits > limits.UNRESOLVED_BITS:
        raise InputError(
            f"an exact detector would try 2**{bits} words for each decision, because "
            f"channel.n_users={link.n_users} streams reach only {key}={n_r} antennas. Use "
            "detector=lmmse or ep, or ber=false"
        )
    if detector.scheme != detected:
        why = f", whose n_wg counts the streams of {link.n_users} users" if link.n_users > 1 else ""
        raise InputError(f"the detector was built for {detector.scheme}, not for {detected}{why}")
    try:
        detector.check_receivers(n_r)
    except InputError as error:
        if not isinstance(link.access, Uplink):
            raise
        raise InputError(
            f"detector {name_of(detector)} cannot serve an uplink of channel.n_users="
            f"{link.n_users} and scheme.n_wg={n_r}. Its positions are the users, and its antennas "
            f"are the waveguides. In those terms: {error}"
        ) from None
