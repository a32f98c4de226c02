import pytest
import torch
from helpers import FIXTURES, seeded, transmit

from paim_torch import (
    LMMSE,
    InputError,
    NeuralDetector,
    PinchingChannel,
    PlainNetwork,
    Scheme,
    Stop,
    UnfoldedNetwork,
    check_detector,
    exact_detector,
    simulate,
)
from paim_torch.support.seeds import seeded as seeded_globally

CHECKPOINT = FIXTURES / "checkpoint_v1.ckpt"
SCHEME = Scheme(n_wg=2)
CHANNEL = PinchingChannel(SCHEME, 4, waveguide_spacing_m=1.0)


def refined(scheme, n_r):
    return UnfoldedNetwork(scheme, n_r, refine_channel=True)


@pytest.mark.slow
@pytest.mark.parametrize("network", [PlainNetwork, UnfoldedNetwork, refined])
@pytest.mark.parametrize("sizes", [(4, 1, 2, 4), (4, 2, 1, 4), (2, 3, 1, 1)])
def test_networks_keep_the_contract(network, sizes):
    scheme = Scheme(*sizes)
    with seeded_globally(0):
        detector = NeuralDetector(scheme, 3, network(scheme, 3))
    check_detector(detector)
    silence = torch.zeros(2, 3, scheme.num_positions, dtype=torch.complex64)
    assert detector.eval().llr(silence[..., 0], silence, 0.0).isfinite().all()


@pytest.mark.parametrize("network", [PlainNetwork, UnfoldedNetwork])
def test_28_bits_need_no_joint_codebook(network):
    scheme = Scheme(8, 4, 1, 16)
    h = PinchingChannel(scheme, 8).sample(4, seeded())
    y = transmit(scheme, h, 1e-12, seeded())[1]
    assert NeuralDetector(scheme, 8, network(scheme, 8)).llr(y, h, 1e-12).shape == (4, 28)


@pytest.mark.slow
def test_the_stored_checkpoint_is_within_1_db_of_ml():
    detectors = NeuralDetector.load(CHECKPOINT), exact_detector(SCHEME), LMMSE(SCHEME)
    neural, ml, lmmse = (
        simulate(SCHEME, CHANNEL, detector, [8, 11], stop=Stop(0, max_trials=3e4))
        for detector in detectors
    )
    assert neural.power_at(1e-2) - ml.power_at(1e-2) < 1
    assert (neural.ber_high < lmmse.ber_low).all()


def test_scale_changes_no_decision():
    detector, h = NeuralDetector.load(CHECKPOINT), CHANNEL.sample(2000, seeded())
    y = transmit(SCHEME, h, 1e-10, seeded())[1]
    assert torch.equal(detector(y * 1e-6, h * 1e-6, 1e-22), detector(y, h, 1e-10))


def test_bad_checkpoints_say_which(tmp_path):
    def refused(message, path, *sizes):
        with pytest.raises(InputError, match=message):
            NeuralDetector.load(path, *sizes)

    refused(r"scheme\.m=4 \(not 16\)", CHECKPOINT, Scheme(n_wg=2, m=16), 4)
    refused(r"channel\.n_r=4 \(not 2\)", CHECKPOINT, SCHEME, 2)
    refused("missing", path := tmp_path / "a.ckpt")
    path.write_bytes(CHECKPOINT.read_bytes()[:-500])
    refused("truncated", path)
    stored = torch.load(CHECKPOINT, weights_only=True)
    header = stored["paim_torch"]
    for message, content in {
        "not written by": stored["state_dict"],
        "pickled": SCHEME,
        "version 99": stored | {"paim_torch": header | {"format_version": 99}},
        "not a torch.nn.Module": stored
        | {"paim_torch": header | {"network": {"_target_": "os.getcwd"}}},
    }.items():
        torch.save(content, path)
        refused(message, path)


class Gained(torch.nn.Module):
    def __init__(self, scheme, gain=1.0):
        super().__init__()
        self.layer, self.factor = torch.nn.Linear(2, scheme.num_bits), gain

    def forward(self, y, h, noise_var):
        return self.factor * self.layer(y[:, :2].real)


def test_saved_detectors_load_and_decide_alike(tmp_path):
    h = CHANNEL.sample(50, seeded())
    inputs, path = (transmit(SCHEME, h, 1e-9, seeded())[1], h, 1e-9), tmp_path / "new" / "a.ckpt"
    built = NeuralDetector(SCHEME, 4, UnfoldedNetwork(SCHEME, 4, 5, 2, True).double()).eval()
    own = NeuralDetector(SCHEME, 4, Gained(SCHEME, 3.0))
    with pytest.raises(InputError, match="pass its arguments"):
        own.save(path)
    for detector, arguments in (
        (own, {"gain": 3}),
        (NeuralDetector.load(CHECKPOINT), {}),
        (built, {}),
    ):
        detector.save(path, **arguments)
        assert torch.equal(NeuralDetector.load(path).llr(*inputs), detector.llr(*inputs))
    header = torch.load(path, weights_only=True)["paim_torch"]
    assert header["network"]["_target_"] == "paim_torch.UnfoldedNetwork"


def test_a_key_that_a_checkpoint_lacks_has_its_default(tmp_path):
    stored = torch.load(CHECKPOINT, weights_only=True)
    del stored["paim_torch"]["scheme"]["m"]
    torch.save(stored, path := tmp_path / "a.ckpt")
    assert NeuralDetector.load(path, SCHEME).scheme == SCHEME
    with pytest.raises(InputError, match=r"scheme\.m=4 \(not 16\)"):
        NeuralDetector.load(path, Scheme(n_wg=2, m=16))
