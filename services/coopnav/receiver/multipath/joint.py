"""The filter of mode `multipath`: particles for position and clock, and Markov chains for each satellite's echoes."""

import math
from dataclasses import replace

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.audit import CLEAR_SNR
from coopnav.receiver.bdpe import DirectFilter
from coopnav.receiver.correlator import Bank
from coopnav.receiver.likelihood import Maps, make_maps
from coopnav.receiver.look import EchoReport, Look
from coopnav.receiver.multipath.channel import DIRECT_M, Reading, read_paths
from coopnav.receiver.multipath.compression import BANK, Whitener, compress
from coopnav.receiver.multipath.echo import DELAYS_M, EchoChain
from coopnav.receiver.multipath.response import PASSBANDS, Passband
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import FIX_INTERVAL_S, LEVELS, TUNING, variances_along

_SETTLED_M = 6.0  # a start that is less certain comes from a search, which takes every signal for one path
_MISLED_SCALE = 3.0  # one strong echo moves a search's delay by three times what it allows for
_SLIP_SIGMA_MPS = 10.0  # echoes that turn during the search pass for a code that slips against its carrier
_PROMPT = Bank(early=0, late=0)
_RARE_TRIALS = 64  # the passbands are tried at the first looks, at ever longer pauses, and then once in this many
_TRIED_SATELLITES = 4
_LARGE_VOTE = 20.0  # nats; more counts ever less, so that a satellite among echoes cannot outvote the clean ones


class MultipathFilter(DirectFilter):
    """The particles are weighed with the echoes integrated out, and the echoes with the particles integrated out."""

    bank = BANK

    def __init__(self, mean: Vector, covariance: Matrix, settings: Settings) -> None:
        self._searched = bool(np.trace(covariance[:3, :3]) > _SETTLED_M**2)
        scales = np.ones(len(mean))
        scales[LEVELS] = _MISLED_SCALE if self._searched else 1.0
        covariance = covariance * np.outer(scales, scales)
        covariance[TUNING, TUNING] += _SLIP_SIGMA_MPS**2
        super().__init__(mean, covariance, settings)
        self._echo_count, self._whitener = settings.paths - 1, Whitener()
        self._chains: dict[int, list[EchoChain]] = {}
        self._votes, self._looks = np.zeros(len(PASSBANDS)), 0

    @property
    def passband(self) -> Passband:
        """The front end's, as the signals' own shape tells it. With a wrong one every edge would seem to echo."""
        return PASSBANDS[self._votes.argmax()]

    def sift(self, look: Look) -> Look:
        """Update the echoes, and give the look their reports and the maps of the direct paths alone."""
        view, rows = look.view, np.flatnonzero(look.snrs > 0).tolist()
        self._chains = {each: self._chains.get(each) or self._new_chains() for each in view.satellites[rows].tolist()}
        if not rows:
            return look
        whitening = self._whitener.update(look)
        expected_m = view.range_design @ (self.mean - view.solution.mean)
        sigmas_m = np.sqrt(variances_along(view.range_design, self.covariance) + look.nuisance_m**2)

        def read(row: int, passband: Passband, chains: list[EchoChain]) -> Reading:
            signal = compress(look, row, whitening, passband, DIRECT_M, DELAYS_M + expected_m[row])
            return read_paths(signal, chains, expected_m[row], sigmas_m[row])

        if self._looks % _RARE_TRIALS == 0 or (self._looks < _RARE_TRIALS and self._looks.bit_count() == 1):
            for row in sorted(rows, key=lambda row: -look.snrs[row])[:_TRIED_SATELLITES]:
                evidences = np.array([read(row, each, [EchoChain()]).log_evidence for each in PASSBANDS])
                self._votes -= _LARGE_VOTE * np.log1p((evidences.max() - evidences) / _LARGE_VOTE)
        self._looks += 1
        readings, echoes = {}, []
        for row, (satellite, chains) in zip(rows, self._chains.items(), strict=True):
            readings[row] = read(row, self.passband, chains)
            echoes.append(_report(satellite, chains, readings[row]))
        return replace(look, maps=_direct_maps(look, readings, whitening), echoes=echoes)

    def update(self, look: Look) -> None:
        """`look` has been sifted. The chains are then made ready for the next one."""
        before = self.mean.copy()
        if self._searched and look.echoes:
            self._searched = False
            self._centre_on_direct_paths(look)
        super().update(look)
        corrections_m = look.view.range_design @ (self.mean - before)
        for satellite, correction_m in zip(look.view.satellites.tolist(), corrections_m, strict=True):
            for chain in self._chains.get(satellite, ()):
                chain.predict(FIX_INTERVAL_S, correction_m)

    def _centre_on_direct_paths(self, look: Look) -> None:
        """Echoes can mislead a search by more than any cloud could span, so the cloud is first moved as a whole."""
        view, clear = look.view, look.snrs > CLEAR_SNR
        ranges_m, variances = look.maps.range_curves(look.maps.rate_curves().peaks()[0]).peaks()
        design, misses_m = view.range_design[clear], (ranges_m - view.range_design @ (self.mean - view.solution.mean))
        spread = design @ self.covariance @ design.T + np.diag((variances + look.nuisance_m**2)[clear])
        shift = self.covariance @ design.T @ np.linalg.solve(spread, misses_m[clear])
        self.mean = self.mean + np.where(np.isin(np.arange(len(shift)), LEVELS), shift, 0.0)

    def _new_chains(self) -> list[EchoChain]:
        return [EchoChain() for _ in range(self._echo_count)]


def _direct_maps(look: Look, readings: dict[int, Reading], whitening: Matrix) -> Maps:
    """An echo has a Doppler of its own, so the rates too are taken from the direct path alone."""
    count = len(look.snrs)
    beams, kept = np.zeros((count, len(whitening), 1), np.complex64), np.zeros(count)
    by_range = np.zeros((count, 1, len(DIRECT_M)))
    for row, reading in readings.items():
        beams[row, :, 0], kept[row], by_range[row] = reading.beam @ whitening, reading.kept, reading.log_likelihoods
    by_rate = make_maps(look.sums @ beams, look.view.signal, _PROMPT).trusted(look.snrs * kept)
    log_weights = by_rate.log_weights + by_range
    return Maps(log_weights, np.broadcast_to(by_rate.powers, log_weights.shape), by_rate.rates_mps, DIRECT_M)


def _report(satellite: int, chains: list[EchoChain], reading: Reading) -> EchoReport:
    if not chains:
        return EchoReport(satellite, 0.0, math.nan, math.nan)
    strongest = max(chains, key=lambda each: each.powers.sum())
    return EchoReport(satellite, strongest.probability, strongest.delay_m - reading.delay_m, strongest.rate_mps)
