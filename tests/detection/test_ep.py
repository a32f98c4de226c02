import math

import pytest
import torch
from helpers import SCHEMES, gaussian, seeded, transmit

from paim_torch import EP, LMMSE, ML, InputError, Scheme, check_detector, exact_detector


def errors(detector, y, h, noise_var, bits):
    return (detector(y, h, noise_var) != bits).sum(1).double()


def assert_no_more(these, those):
    """Errors per row on the same draws, within four standard errors."""
    assert (these - those).mean() < 4 * (these - those).std() / math.sqrt(len(these))


@pytest.mark.parametrize("scheme", [Scheme(), Scheme(n_wg=2), *SCHEMES.values()], ids=repr)
def test_every_kind_of_scheme(scheme):
    h = gaussian(64, 8, scheme.num_positions, generator=seeded())
    bits, y = transmit(scheme, h, 1e-6, seeded(1))
    assert (EP(scheme)(y, h, 1e-6) != bits).float().mean() < 0.01
    for scale in (0, 1):
        assert EP(scheme, damping=0).llr(y * scale, h * scale, 0.0).isfinite().all()
    if scheme.n_wg == 1:
        torch.testing.assert_close(EP(scheme).llr(y, h, 0.5), ML(scheme).llr(y, h, 0.5))


def test_it_keeps_the_contract():
    check_detector(EP)


@pytest.mark.parametrize(("streams", "m", "noise_var"), [(4, 16, 0.06), (6, 4, 0.4)])
def test_it_agrees_with_sionna(streams, m, noise_var):
    phy = pytest.importorskip("sionna.phy")
    scheme = Scheme(1, streams, 1, m)
    h = gaussian(2000, streams, streams, generator=seeded()).to(torch.complex64)
    bits, y = transmit(scheme, h, noise_var, seeded(1))

    def peer(y, h, noise_var):
        noise = noise_var * torch.eye(streams, dtype=h.dtype).expand_as(h)
        own = phy.mimo.EPDetector("bit", scheme.symbol_bits, hard_out=True)(y, h, noise)
        points = phy.mapping.Mapper("qam", scheme.symbol_bits)(
            own.flatten(1)
        )  # it has other labels
        return scheme.tables.unpack((points[..., None] - scheme.constellation).abs().argmin(2))

    ours, theirs = (errors(detector, y, h, noise_var, bits) for detector in (EP(scheme), peer))
    assert theirs.sum() > 100 and (ours == theirs).double().mean() > 0.9
    assert_no_more(ours, theirs)


def test_with_index_bits_it_lies_between_ml_and_lmmse():
    scheme = Scheme(4, 3, 1, 4)
    h = gaussian(1500, 5, 12, generator=seeded())
    bits, y = transmit(scheme, h, 0.25, seeded(1))
    kinds = exact_detector, EP, LMMSE
    ml, ep, lmmse = (errors(kind(scheme), y, h, 0.25, bits).sum() for kind in kinds)
    assert 0 < ml < ep < lmmse / 2


def test_it_goes_past_the_limits_of_exact_search():
    scheme = Scheme(8, 12, 1, 16)
    with pytest.raises(InputError, match="detector=ep"):
        exact_detector(scheme)
    h = gaussian(8, 40, 96, generator=seeded())
    bits, y = transmit(scheme, h, 0.01, seeded(1))
    assert torch.equal(EP(scheme)(y, h, 0.01), bits)
