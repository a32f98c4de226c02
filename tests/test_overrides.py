"""A subclass's override of any public method of any public part is used, or refused by name."""

import inspect

import numpy as np
import pytest
import torch
from helpers import TINY

import paim_torch as pt
from paim_torch.channel.placement import Follow
from paim_torch.support.parts.base import Part

pytestmark = pytest.mark.filterwarnings("ignore::paim_torch.ResultWarning")
SCHEME = pt.Scheme(n_t=2, m=2)
ONE_BEAM = pt.Scheme(n_t=2, n_a=2)
FEW = pt.Stop(0, max_trials=64)
SHORT = ("trainer.max_epochs=1", "train.steps_per_epoch=1", "train.validation_batches=1")


class Reached(BaseException):
    """No check of the package may take this for a fault of the part."""


def rayleigh():
    return pt.RayleighChannel(SCHEME)


def simulate(channel=None, detector=None, **parts):
    channel = rayleigh() if channel is None else channel
    return pt.simulate(SCHEME, channel, detector or pt.ML(SCHEME), 10, stop=FEW, **parts)


def use_channel(kind, method):
    options = {}
    if issubclass(kind, pt.FileChannel):
        np.save("h.npy", np.random.default_rng(0).normal(size=(9, 2, 2)))
        options = {"path": "h.npy"}
    if method == "states_at":  # only a search over random states asks for them
        options = {"placement": pt.OptimisedPlacement(starts=1, max_iterations=1)}
        options |= {"blockage": 0.1} if issubclass(kind, pt.RoomChannel) else {}
    if method == "blocked_share":  # only a placement that trains asks for it
        globals()["Blocked"] = kind
        keys = (f"channel._target_={__name__}.Blocked", "placement=neural", *SHORT)
        return pt.train(*keys, folder="r", progress=False)
    if method == "floor_plan":
        globals()["Mapped"] = kind
        keys = ("sweep.channel.rx_x_m=[1,2]", "sweep.channel.rx_y_m=[1]", "power_dbm=0")
        axes = ("plot.x=channel.rx_x_m", "plot.map_y=channel.rx_y_m")
        return pt.run(
            f"channel._target_={__name__}.Mapped", *keys, *axes, folder="r", progress=False
        )
    if method == "designed_for":  # only a link with an access scheme asks for it
        if issubclass(kind, pt.FileChannel):
            np.save("h.npy", np.ones((9, 1, 2)))
        return pt.ergodic_rate(ONE_BEAM, kind(ONE_BEAM, 1, **options), 10, access="mrt", draws=8)
    channel = kind(SCHEME, **options)
    if method in ("moments", "weighted_states", "coloured_moments"):
        return pt.channel_bound(SCHEME, channel, 10, draws=8)
    if method == "sample_with_delay":
        return simulate(channel, impairments=[pt.StaleCSI(0.1)])
    if method == "path_delays":
        return simulate(channel, metrics=["delay_spread"], metrics_draws=8)
    if method == "prior":
        return simulate(channel, pilots=1, channel_estimator=pt.BayesEstimator(channel))
    return simulate(channel)


def use_greedy(kind, method):
    return simulate(pt.OFDMChannel(SCHEME), kind(SCHEME))


def use_detector(kind, method):
    network = [2, pt.PlainNetwork(SCHEME, 2)] if issubclass(kind, pt.NeuralDetector) else []
    detector = kind(SCHEME, *network)
    if method == "check_soft":
        return pt.bitwise_information(SCHEME, rayleigh(), detector, 0, draws=8)
    return simulate(detector=detector)


def use_placement(kind, method):
    options = {"starts": 1, "max_iterations": 1} if issubclass(kind, pt.OptimisedPlacement) else {}
    if issubclass(kind, pt.NeuralPlacement):
        options = {"scheme": SCHEME, "n_r": 2, "network": pt.PlacementNetwork(SCHEME)}
    room = pt.RoomChannel(SCHEME, placement=kind(**options))
    if method == "relaxed":
        return pt.transmit(SCHEME, room, torch.zeros(2, SCHEME.num_bits), 0)
    return simulate(room)


def use_precoder(kind, method):
    network = [2, pt.PrecoderNetwork(SCHEME, 2, 1)] if issubclass(kind, pt.NeuralPrecoder) else []
    return simulate(precoder=kind(SCHEME, *network))


def use_estimator(kind, method):
    is_neural = issubclass(kind, pt.NeuralEstimator)
    estimator = kind(SCHEME, 2, pt.EstimatorNetwork(SCHEME, 2)) if is_neural else kind(rayleigh())
    return simulate(pilots=1, channel_estimator=estimator)


def use_access(kind, method):
    link = ONE_BEAM, pt.RayleighChannel(ONE_BEAM, 1, n_users=2), pt.ML(pt.Scheme(1, 2)), 10
    return pt.simulate(*link, access=kind(), stop=FEW, metrics=["rate"], metrics_draws=8)


def use_impairment(kind, method):
    return simulate(impairments=[kind(1)])


def use_code(kind, method):
    pytest.importorskip("sionna")
    return simulate(code=kind(k=16, n=32))


def use_in_training(kind, method):
    section, network = {
        "detector": ("detector", pt.PlainNetwork),
        "estimator": ("csi", pt.EstimatorNetwork),
        "placement": ("placement", lambda scheme, n_r: pt.PlacementNetwork(scheme)),
        "precoder": ("precoder", lambda scheme, n_r: pt.PrecoderNetwork(scheme, n_r, 1)),
    }[kind.role]

    class Own(kind):
        def __init__(self, scheme, n_r):
            super().__init__(scheme, n_r, network(scheme, n_r))

        def examples(self, batch):  # a class that brings its own weights is otherwise not trained
            return super().examples(batch)

    globals()["Trained"] = Own
    keys = (f"{section}._target_={__name__}.Trained", "channel=room", *TINY, *SHORT)
    pt.train(*keys, folder="r", progress=False)


def use_metric(kind, method):
    return simulate(metrics=[kind()], metrics_draws=8)


class Gain(pt.Metric):
    def value(self, batch):
        return batch.h.abs().mean((1, 2))


USES = {
    **dict.fromkeys((pt.PinchingChannel, pt.FixedArrayChannel, pt.RoomChannel), use_channel),
    **dict.fromkeys((pt.RoomArrayChannel, pt.RayleighChannel, pt.AWGNChannel), use_channel),
    **dict.fromkeys((pt.FileChannel, pt.OFDMChannel), use_channel),
    pt.GreedyDetector: use_greedy,
    **dict.fromkeys((pt.ML, pt.BOSD, type(pt.exact_detector(SCHEME)), pt.LMMSE), use_detector),
    **dict.fromkeys((pt.EP, pt.ZF, pt.NeuralDetector, pt.LikelihoodDetector), use_detector),
    **dict.fromkeys((pt.OptimisedPlacement, pt.NeuralPlacement, Follow), use_placement),
    **dict.fromkeys((pt.BayesEstimator, pt.NeuralEstimator), use_estimator),
    **dict.fromkeys((pt.RiemannianPrecoder, pt.NeuralPrecoder), use_precoder),
    **dict.fromkeys((pt.Amplifier, pt.ImpulsiveNoise, pt.PhaseNoise), use_impairment),
    **dict.fromkeys((pt.ADC, pt.StaleCSI), use_impairment),
    pt.LDPC: use_code,
    pt.NOMA: use_access,
    pt.LearnedScheme: lambda kind, method: kind(SCHEME).scheme,
    **dict.fromkeys((Gain, pt.RequiredPower), use_metric),
}
OF_TRAINING = ("examples", "loss", "validate", "reference", "header", "note_progress")
#: These serve the user or the checkpoints, and have no part in a result.
NOT_FOR_RESULTS = {
    *("save", "write_weights", "stored_weights", "read_matching", "take_weights", "probe"),
    *("respond", "check_trainable"),
}


def public_methods(kind):
    for name in dir(kind):
        own = name == "forward" or not hasattr(torch.nn.Module, name)
        public = own and not name.startswith("_") and name not in NOT_FOR_RESULTS
        if (public or name == "__call__") and inspect.isfunction(
            inspect.getattr_static(kind, name, 0)
        ):
            yield name


def applies(kind, method):
    """A method that only says that the part lacks something has no caller to go around it."""
    lacking = {
        "floor_plan": (pt.RayleighChannel, pt.AWGNChannel, pt.FileChannel, pt.OFDMChannel),
        "designed_for": (pt.OFDMChannel,),
        "weighted_states": (pt.FileChannel,),
        "coloured_moments": (pt.FileChannel,),
        "check_soft": (pt.LMMSE, pt.GreedyDetector),
        "optimise": (Follow, pt.NeuralPlacement, pt.NeuralPrecoder),
        "relaxed": (Follow, pt.OptimisedPlacement),
        **dict.fromkeys(OF_TRAINING, (pt.LearnedScheme,)),  # a run cannot be given a subclass
    }
    return kind not in lacking.get(method, ()) and (method != "take" or kind is pt.FileChannel)


CASES = [(kind, name) for kind in USES for name in public_methods(kind) if applies(kind, name)]


@pytest.mark.parametrize(("kind", "method"), CASES, ids=[f"{k.__name__}.{m}" for k, m in CASES])
def test_an_override_is_used_or_refused(workdir, kind, method):
    def override(*arguments, **options):
        raise Reached

    with pytest.raises((Reached, pt.InputError)) as raised:
        subclass = type("Sub", (kind,), {method: override})
        (use_in_training if method in OF_TRAINING else USES[kind])(subclass, method)
    assert raised.type is Reached or f"overrides {method}" in str(raised.value)


def test_every_public_part_is_tried():
    public = (getattr(pt, name) for name in pt.__all__)
    parts = {kind for kind in public if isinstance(kind, type) and issubclass(kind, Part)}
    assert all(any(issubclass(tried, kind) for tried in USES) for kind in parts)
    bases = {pt.Channel, pt.Detector, pt.Placement, pt.Access, pt.Metric, pt.Trainable}
    assert parts - bases - {pt.Impairment} <= USES.keys() | {pt.PlainNetwork}


@pytest.mark.parametrize("method", list(public_methods(pt.Scheme)))
def test_a_scheme_uses_or_refuses_overrides(method):
    def override(*arguments, **options):
        raise Reached

    with pytest.raises((Reached, pt.InputError)) as raised:
        scheme = type("Sub", (pt.Scheme,), {method: override})()
        pt.simulate(scheme, pt.RayleighChannel(scheme), pt.ML(scheme), 0, stop=FEW)
        scheme.arguments()  # what a checkpoint stores
        pt.LearnedScheme(scheme)()
    assert raised.type is Reached or method in str(raised.value)


@pytest.mark.parametrize("base", [pt.BOSD, pt.ML])
def test_a_detector_that_drops_an_antenna_has_the_ber_of_one_antenna(base):
    seen = []

    class OneAntenna(base):
        def decide_words(self, y, h, noise_var):
            seen.append(noise_var)
            return super().decide_words(y[:, :1], h[:, :1], noise_var)

    class Reference(pt.Detector):
        def forward(self, y, h, noise_var):
            return pt.ML(self.scheme)(y[:, :1], h[:, :1], noise_var)

    stop, detector = pt.Stop(0, max_trials=4000), OneAntenna(SCHEME)
    own, reference, both = (
        pt.simulate(SCHEME, rayleigh(), one, [5, 10], stop=stop, noise_dbm=-3).bit_errors.tolist()
        for one in (detector, Reference(SCHEME), base(SCHEME))
    )
    assert own == reference != both
    assert torch.cat(seen).tolist() == pytest.approx([10**-0.3] * len(torch.cat(seen)))
    assert not detector.exact
    with pytest.raises(pt.InputError, match="not exact"):
        simulate(detector=detector, estimator="importance")


def test_overriding_only_init_or_a_rooms_gains_keeps_the_law():
    class Preset(pt.RayleighChannel):
        def __init__(self, scheme):
            super().__init__(scheme, 2)

    class Dimmed(pt.RoomChannel):
        def gains(self, users, x):
            return super().gains(users, x) * 10**-0.5

    for own, plain, shift in (
        (Preset(SCHEME), rayleigh(), 0),
        (Dimmed(SCHEME), pt.RoomChannel(SCHEME), 10),
    ):
        found = pt.channel_bound(SCHEME, own, -5 + shift, draws=64).bound
        assert found == pytest.approx(pt.channel_bound(SCHEME, plain, -5, draws=64).bound)
        assert simulate(own, estimator="importance").rows[0]["estimator"] == "importance"


def test_a_placements_caveats_become_warnings():
    class Doubtful(Follow):
        caveats = ("these pinches are made up",)

    with pytest.warns(pt.ResultWarning, match="made up"):
        simulate(pt.RoomChannel(SCHEME, placement=Doubtful()))
