"""The link in plain NumPy, one draw and one user at a time. It takes the simulator's raw draws."""

import itertools
from dataclasses import dataclass

import numpy as np
from helpers import all_bits, codebook

import paim_torch as pt


def tilt(h, noise_var):
    """A precoder whose phases and sizes depend on every antenna's channel. It keeps the power."""
    weighted = sum((row + 1) * h[:, row] for row in range(h.shape[1]))
    return weighted.conj() / (abs(weighted) ** 2).mean(1)[:, None] ** 0.5


def cancelling_rates(true, known, noise_var):
    """MMSE-SIC on channels `[antennas, users]`, from the user who seems strongest."""
    true, left = true.copy(), list(np.argsort(-np.linalg.norm(known, axis=0)))
    rates = np.zeros(len(left))
    while left:
        covariance = known[:, left] @ known[:, left].conj().T + noise_var * np.eye(len(true))
        combiner = np.linalg.solve(covariance, known[:, (user := left.pop(0))])
        power = abs(combiner.conj() @ true) ** 2
        noise = power.sum() - power[user] + noise_var * np.linalg.norm(combiner) ** 2
        rates[user] = np.log2(1 + power[user] / noise)
        true[:, user] -= known[:, user]
    return rates


class Repeated:
    """A code whose frames need padding."""

    k, n = 3, 9

    def encode(self, bits):
        return bits.repeat(1, 3)

    def decode(self, llr):
        return llr.view(-1, 3, 3).sum(1) > 0


@dataclass
class PlainLink:
    scheme: pt.Scheme
    users: int
    power_dbm: float
    access: str = "waveguide"
    pilots: int = 0
    bayes: bool = False
    precoder: bool = False
    noise_var: float = 1.0

    def __post_init__(self):
        beams = self.access != "waveguide"
        self.sent = pt.Scheme(1, self.users, 1, self.scheme.m) if beams else self.scheme
        self.bits, self.vectors = all_bits(self.sent).numpy(), codebook(self.sent).numpy()
        self.own_bits = self.sent.num_bits // self.users
        self.share = 1 / self.users if self.access == "tdma" else 1

    def channels(self, h, pilot_noise):
        """Return the true and the known channel from the streams, `[receivers, n_r, streams]`."""
        rho = 10 ** (self.power_dbm / 10) / (self.scheme.n_wg * self.scheme.n_a)
        rho *= self.scheme.n_wg if self.access == "uplink" else 1  # each user has all the power
        true = known = h * rho**0.5
        if self.pilots:
            known = true + pilot_noise
        if self.bayes:
            known = known * rho / (rho + self.noise_var / self.pilots)
        if self.precoder:
            weights = tilt(known.reshape(1, -1, known.shape[2]), self.noise_var)
            true, known = true * weights, known * weights
        self.cancels = np.eye(self.users, dtype=bool)
        if self.access == "waveguide":
            return true, known
        if self.access == "uplink":
            return true[:, 0].T[None], known[:, 0].T[None]
        true, known = (g[:, 0] * self.scheme.n_wg**0.5 for g in (true, known))
        beams = self.beams(known)
        reaches = np.eye(self.users) if self.access == "tdma" else 1
        return (true @ beams * reaches)[:, None], (known @ beams * reaches)[:, None]

    def drawn_channels(self, draws, row):
        errors = None if draws.estimate_error is None else draws.estimate_error[row].numpy()
        if self.pilots and self.access == "uplink":  # it is drawn for a power of P / n_wg
            errors = errors * self.scheme.n_wg**0.5
        return self.channels(draws.h[row].numpy(), errors)

    def beams(self, g):
        if self.access == "noma":
            rank = abs(g[:, 0]).argsort().argsort()
            self.cancels = rank[None] <= rank[:, None]
            return np.sqrt(2 * (self.users - rank) - 1)[None] / self.users
        beams = g.conj().T
        if self.access in ("zf", "mmse"):
            loading = self.users * self.noise_var if self.access == "mmse" else 0
            beams = beams @ np.linalg.inv(g @ beams + loading * np.eye(self.users))
        return beams / np.linalg.norm(beams, axis=0) / np.sqrt(self.users * self.share)

    def distances(self, draws, row, symbol, bits):
        """Return `|y - h x|**2 / N0` for each user and codeword, when `bits` are sent."""
        true, known = self.drawn_channels(draws, row)
        x = self.vectors[(self.bits == bits).all(1).argmax()]
        y = true @ x + draws.noise[row, symbol].numpy()
        return (abs(y[..., None] - known @ self.vectors.T) ** 2).sum(1) / self.noise_var

    def llrs(self, distances, exact=False):
        """Return the LLRs of each user's own bits, side by side."""
        reduce = np.logaddexp.reduce if exact else np.max
        found = []
        for bit, values in enumerate(self.bits.T):
            score = -distances[bit // self.own_bits % len(distances)]
            found.append(reduce(score[values == 1]) - reduce(score[values == 0]))
        return np.array(found)

    def drawn_bits(self, draws, row, symbol):
        words, width = draws.words[row, symbol].tolist(), self.sent.word_bits
        return np.array([int(bit) for word in words for bit in format(word, f"0{width}b")])

    def bit_errors(self, draws):
        """Return each user's wrong bits."""
        errors = np.zeros(self.users, int)
        for use in itertools.product(*map(range, draws.words.shape[:2])):
            bits = self.drawn_bits(draws, *use)
            wrong = (self.llrs(self.distances(draws, *use, bits)) > 0) != bits
            errors += wrong.reshape(self.users, -1).sum(1)
        return errors

    def frame_errors(self, draws, messages, orders):
        """Return the wrong bits `[blocks, users]` of frames that each start on a fresh draw."""
        symbols, uses = draws.words.shape[1], -(-Repeated.n // self.own_bits)
        errors = np.zeros(messages.shape[:2], int)
        for block, (message, order) in enumerate(zip(messages, orders, strict=True)):
            first = block * -(-uses // symbols)
            places = [(first + use // symbols, use % symbols) for use in range(uses)]
            sent = np.hstack([self.drawn_bits(draws, *p).reshape(self.users, -1) for p in places])
            sent[:, : Repeated.n] = np.take_along_axis(np.tile(message, 3), order, 1)
            llrs = [
                self.llrs(self.distances(draws, *place, bits.ravel())).reshape(self.users, -1)
                for place, bits in zip(places, np.hsplit(sent, uses), strict=True)
            ]
            in_order = np.take_along_axis(np.hstack(llrs), order.argsort(1), 1)
            errors[block] = ((in_order.reshape(-1, 3, 3).sum(1) > 0) != message).sum(1)
        return errors

    def rates(self, draws, row):
        """Return each user's Gaussian rate, averaged over the patterns."""
        true, known = self.drawn_channels(draws, row)
        if self.access == "uplink":
            return cancelling_rates(true[0], known[0], self.noise_var)
        n_t, streams, found = self.sent.n_t, np.arange(self.sent.n_wg), np.zeros(self.users)

        def log_det(g):
            return np.log2(np.linalg.det(np.eye(len(g)) + g @ g.conj().T / self.noise_var).real)

        for pattern in itertools.product(range(n_t), repeat=len(streams)):
            for user, h in enumerate(true[:, :, streams * n_t + pattern]):
                noise = h[:, ~self.cancels[user]] if self.users > 1 else h[:, :0]
                own = h[:, [user]] if self.users > 1 else h
                found[user] += log_det(np.hstack([own, noise])) - log_det(noise)
        return found / n_t ** len(streams) * self.share

    def bitwise_information(self, draws, row):
        bits = self.drawn_bits(draws, row, 0)
        right = self.llrs(self.distances(draws, row, 0, bits), exact=True) * (2 * bits - 1)
        return (1 - np.logaddexp(0, -right) / np.log(2)).sum() * self.share

    def mutual_information(self, draws, row):
        (score,) = -self.distances(draws, row, 0, self.drawn_bits(draws, row, 0))
        log_posterior = score - np.logaddexp.reduce(score)
        return self.sent.num_bits + np.exp(log_posterior) @ log_posterior / np.log(2)
