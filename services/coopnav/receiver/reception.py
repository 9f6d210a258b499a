"""One stream of bytes through the front end and the receiver. The commands, jobs and the service all run this."""

import math
from collections.abc import Callable, Iterable, Iterator

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.sampling import Sampling
from coopnav.gnss.fix import Fix
from coopnav.receiver.acquisition import COLD_DWELL, acquire
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.cores import ahead
from coopnav.receiver.detection import Detection
from coopnav.receiver.diagnosis import HEAD_BYTES, explain_no_fix, explain_silence, mirrored, suspicions
from coopnav.receiver.frontend import WORKING_RATE_HZ, FrontEnd, first_samples
from coopnav.receiver.pipeline import Output, Receiver
from coopnav.receiver.scout import MirroredSpectrum
from coopnav.receiver.settings import Settings

WIDE_RATE_HZ = 16e6  # echoes are told apart by the chips' edges, so their whole band is kept
_RUNS_AHEAD = 16
_PATIENCE_S = 40.0  # a cold start needs at most 36 s, so a stream that goes on is told why it has no fix yet
_STATED_TIME_SLACK_S = 10.0
_SILENCE_S = 3.0
_VAGUE_M = 300.0


class Reception:
    """Iterate over it once. If the stream ends with no fix, that raises an error which says why."""

    def __init__(
        self,
        name: str,
        sampling: Sampling,
        pieces: Iterable[bytes],
        settings: Settings | None = None,
        assistance: Assistance | None = None,
        diagnostics: Diagnostics | None = None,
        on_progress: Callable[[Receiver], None] | None = None,
    ) -> None:
        self._name, self._sampling, self._on_progress = name, sampling, on_progress
        self._assistance, self._diagnostics = assistance or Assistance(), diagnostics or Diagnostics()
        self._head, settings = bytearray(), settings or Settings()
        self._fixed_s = math.inf
        front_end = FrontEnd(
            sampling, self._diagnostics, WIDE_RATE_HZ if settings.mode == "multipath" else WORKING_RATE_HZ
        )
        self._runs = front_end.convert(_keeping_head(pieces, self._head))
        self.receiver = Receiver(front_end.rate_hz, settings, self._assistance, self._diagnostics)

    def __iter__(self) -> Iterator[Output]:
        receiver, waiting = self.receiver, True
        try:
            for run in ahead(self._runs, _RUNS_AHEAD):
                before = receiver.last_fix
                yield from receiver.push(run)
                self._watch_for_silence(before)
                if waiting and (receiver.last_fix or receiver.elapsed_s > _PATIENCE_S + 1):
                    waiting = False
                    self._remark_on_start()
                if self._on_progress:
                    self._on_progress(receiver)
            yield from receiver.finish()
        except MirroredSpectrum:
            raise CoopnavError(f"{self._name}: no fix: {mirrored(self._sampling)}") from None
        if receiver.last_fix is None:
            raise CoopnavError(f"{self._name}: no fix: {self._reason()}")
        if waiting:
            self._remark_on_start()

    def _watch_for_silence(self, before: Fix | None) -> None:
        """Say so once when fixes stop."""
        receiver = self.receiver
        if receiver.last_fix is not before:
            self._fixed_s = receiver.elapsed_s
        elif receiver.elapsed_s > self._fixed_s + _SILENCE_S:
            heard = sum(state.cn0_dbhz > 0 for state in receiver.satellites())
            cause = f"too few satellites ({heard})" if heard < FEWEST_SATELLITES else "the time must be found again"
            self._diagnostics.warn(
                f"{self._name}: no fix from {self._fixed_s:.1f} s: {cause if heard else 'no signal'}."
            )
            self._fixed_s = math.inf

    def _reason(self) -> str:
        return explain_no_fix(self.receiver, bytes(self._head), self._sampling, self._assistance)

    def _remark_on_start(self) -> None:
        fix, stated_ns, elapsed_s = self.receiver.last_fix, self._assistance.time_ns, self.receiver.elapsed_s
        if fix is None:
            self._diagnostics.warn(f"{self._name}: no fix after {_PATIENCE_S:.0f} s: {self._reason()}")
            return
        if fix.sigma_east_m + fix.sigma_north_m > _VAGUE_M:
            self._diagnostics.warn(
                f"{self._name}: so few satellites cannot check the stated time. Each second that it is wrong by "
                "moves the fixes by hundreds of metres, until the time is read from the signal within 7 s."
            )
        if stated_ns and self._assistance.near:
            error_s = (fix.time_ns - stated_ns) * 1e-9 - elapsed_s
            if abs(error_s) > _STATED_TIME_SLACK_S:
                side = "after" if error_s > 0 else "before"
                self._diagnostics.warn(f"{self._name}: the signal starts {abs(error_s):.0f} s {side} the stated time.")


def find_satellites(
    name: str,
    sampling: Sampling,
    pieces: Iterable[bytes],
    max_offset_ppm: float,
    false_alarm: float,
    diagnostics: Diagnostics,
) -> tuple[list[Detection], float]:
    """The satellites at the start of a stream, and the rate at which their `start` counts. None at all is an error."""
    head = bytearray()
    wanted = max(HEAD_BYTES, 2 * COLD_DWELL.duration_s * sampling.rate_hz * sampling.layout.bytes_per_sample)
    for piece in pieces:
        head += piece
        if len(head) >= wanted:
            break
    samples = first_samples(sampling, [bytes(head)], COLD_DWELL.duration_s + L1_CA.period_s, diagnostics)
    detections = acquire(samples, L1_CA, max_offset_ppm, false_alarm)
    if not detections:
        raise CoopnavError(f"{name}: no satellite: {explain_silence(bytes(head), sampling, samples.duration_s)}")
    for suspicion in suspicions(bytes(head), sampling, detections):
        diagnostics.warn(f"{name}: {suspicion}")
    return detections, samples.rate_hz


def _keeping_head(pieces: Iterable[bytes], head: bytearray) -> Iterator[bytes]:
    for piece in pieces:
        if len(head) < HEAD_BYTES:
            head += piece
        yield piece
