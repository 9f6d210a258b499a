"""The whole receiver: baseband samples in; fixes, observables and ephemerides out."""

from collections.abc import Iterator

from coopnav.errors import Diagnostics
from coopnav.fusion.integrity import MAX_COAST_S
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Fix, Status
from coopnav.receiver.acquisition import COLD_DWELL
from coopnav.receiver.assisted import LONG_DWELL, MEDIUM_DWELL, Assistance, AssistedSearch, recover, rough_prior
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.coarse import Start
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.frontend import Baseband, History
from coopnav.receiver.modes import STEERING_FILTERS
from coopnav.receiver.navigator import Navigator
from coopnav.receiver.reports import SatelliteState, make_epoch, make_fix, nearest_fix_time_ns
from coopnav.receiver.scout import Scout, report_lost_samples
from coopnav.receiver.settings import Settings
from coopnav.receiver.sky import Sky
from coopnav.receiver.state import FIX_INTERVAL_NS, FIX_INTERVAL_S, Solution
from coopnav.receiver.tracker import Tracker

Output = Fix | Epoch | NavigationRecord

_KEPT_S = LONG_DWELL.duration_s + 2 * FIX_INTERVAL_S
SHORTEST_S = 0.008  # two groups of the cold search
_RECOVERY_PAUSE_S = 0.4
_RECOVERY_DWELLS = (COLD_DWELL, MEDIUM_DWELL, COLD_DWELL, COLD_DWELL, LONG_DWELL)
_DOUBT_PAUSE_S = 5.0  # between searches while a solution stands on under half of the sky
_FORGOTTEN_S = 120.0  # a solution that has coasted this long no longer narrows the search


class Receiver:
    """Without a solution it searches: with assistance if there is any, and by channels that read the message.

    With one, a steered mode hands over to a `Navigator`, and watches for that solution to be lost.
    """

    def __init__(self, rate_hz: float, settings: Settings, assistance: Assistance, diagnostics: Diagnostics) -> None:
        self._rate_hz, self._diagnostics, self._history = rate_hz, diagnostics, History(rate_hz, _KEPT_S)
        self.broadcasts = Broadcasts(assistance.navigation, assistance.time_ns)
        self.sky = Sky(L1_CA, self.broadcasts.store, settings)
        self.tracker = Tracker(self.sky, self.broadcasts, rate_hz)
        self.scout = Scout(self.tracker, self.sky, self.broadcasts, diagnostics)
        self.navigator: Navigator | None = None
        self._make_filter = STEERING_FILTERS.get(settings.mode)
        prior = assistance.prior()
        self.assisted = AssistedSearch(prior, self.sky, self.broadcasts) if prior else None
        self._search_due_s = self._tick_s = self._measured_s = 0.0
        self._recoveries = 0
        self.last_fix: Fix | None = None

    @property
    def samples(self) -> Baseband:
        """The latest second or so; valid until the next `push`."""
        return self._history.samples

    @property
    def elapsed_s(self) -> float:
        return self.samples.end / self._rate_hz

    def satellites(self) -> list[SatelliteState]:
        states = {satellite: channel.state() for satellite, channel in self.tracker.channels.items()}
        states |= {state.satellite: state for state in (self.navigator.states() if self.navigator else [])}
        return [states[satellite] for satellite in sorted(states)]

    def push(self, run: Baseband) -> Iterator[Output]:
        """Take the next samples, at most a tenth of a second of them."""
        self._history.append(run)
        return self._work(last=False)

    def finish(self) -> Iterator[Output]:
        """Make what can be made of the final samples."""
        return self._work(last=True) if self.elapsed_s > SHORTEST_S else iter(())

    def _work(self, last: bool) -> Iterator[Output]:
        samples, now_s = self.samples, self.elapsed_s
        searching = not self.navigator and self.tracker.solution is None
        if searching and self.assisted and (start := self.assisted.poll(samples, last)):
            self._begin(start, last)
        if now_s >= self._tick_s or last:
            yield from self._tick(samples, last)
        while self.navigator and self.navigator.next_clock_s + self.navigator.reach_s * (not last) <= now_s:
            fix, epoch = self.navigator.step(samples)
            if fix.status is Status.MEASURED:
                self._measured_s = now_s
            if now_s - self._measured_s < MAX_COAST_S:
                yield from self._give(fix, epoch)
            if not last:
                self._watch(self.navigator, samples, fix)

    def _begin(self, start: Start, last: bool) -> None:
        """A navigator finds the symbols' edges by itself if need be, but a channel must be told them."""
        if self._make_filter:
            self._steer(start.solution)
        elif start.edges_sure or last:
            self.tracker.begin(start.solution, start.detections)
            self._tick_s = start.solution.clock_s_at(self._last_tenth_ns(start.solution))

    def _tick(self, samples: Baseband, last: bool) -> Iterator[Output]:
        """Once in a tenth of a second: run the channels, and make their fix if nothing else does."""
        now_s, tracker = self.elapsed_s, self.tracker
        clock_s, self._tick_s = min(self._tick_s, now_s), now_s + FIX_INTERVAL_S - 1e-6
        assisting = self.assisted and not self.assisted.exhausted and not tracker.solution
        if self.navigator:
            self.scout.watch_for_rising(samples, self.navigator.solution)
        elif last or (now_s > COLD_DWELL.duration_s and not assisting):
            known = tracker.solution
            self.scout.fill_channels(samples)
            if known and not tracker.solution:
                self._give_up(known)
        tracker.advance(samples)
        if self.navigator or not (solved := tracker.solve(clock_s)):
            return
        solution, estimate, signals = solved
        if self._make_filter:
            if estimate.status is Status.MEASURED:
                self._steer(solution)
            return
        fix = make_fix(solution, estimate.covariance_m2, estimate.signals, estimate.status)
        self._tick_s = solution.clock_s_at(fix.time_ns + FIX_INTERVAL_NS)
        yield from self._give(fix, make_epoch(solution, signals))

    def _last_tenth_ns(self, solution: Solution) -> int:
        """The latest whole tenth that the samples reach; or the first, if they begin after that one."""
        time_ns = nearest_fix_time_ns(solution.at(self.elapsed_s).time_ns - FIX_INTERVAL_NS // 2)
        return time_ns + FIX_INTERVAL_NS * (solution.clock_s_at(time_ns) < 0)

    def _steer(self, solution: Solution) -> None:
        assert self._make_filter is not None
        first_ns = self._last_tenth_ns(solution)
        self.navigator = Navigator(solution, first_ns, self.sky, self.broadcasts, self._make_filter)
        self.tracker.solution = None
        self._measured_s = self.elapsed_s
        self._search_due_s, self._recoveries = self.elapsed_s + _RECOVERY_PAUSE_S, 0

    def _watch(self, navigator: Navigator, samples: Baseband, fix: Fix) -> None:
        """Search around a solution that is lost or in doubt, and start afresh if that finds more satellites."""
        now_s, in_view = self.elapsed_s, 0 if fix.signals is None else len(fix.signals)
        # With most of a small sky still in agreement, an echo on one satellite is likelier than a wrong solution.
        doubted = fix.status is Status.SUSPECT and 2 * fix.satellites > in_view
        lost = (fix.status is not Status.MEASURED and not doubted) or navigator.time_slipped
        if now_s - self._measured_s > _FORGOTTEN_S:
            self._give_up(navigator.solution)
        elif not (lost or doubted) and 2 * fix.satellites >= in_view:
            self._search_due_s, self._recoveries = now_s + _RECOVERY_PAUSE_S / 2, 0
        elif now_s >= self._search_due_s + _DOUBT_PAUSE_S * (not lost):
            dwell = _RECOVERY_DWELLS[self._recoveries % len(_RECOVERY_DWELLS)]
            self._search_due_s, self._recoveries = now_s + _RECOVERY_PAUSE_S, self._recoveries + 1
            recovered = recover(samples, navigator.solution, self.sky, dwell, navigator.time_slipped)
            if recovered and (lost or len(recovered[0].detections) > fix.satellites + (not doubted)):
                start, jumped = recovered
                if jumped:
                    report_lost_samples(self._diagnostics, now_s)
                self._steer(start.solution)

    def _give_up(self, solution: Solution) -> None:
        """Go back to searching, with the last place and the count of samples as assistance."""
        prior = rough_prior(solution.time_ns - round(solution.clock_s * 1e9), solution.mean)
        self.navigator, self.assisted = None, AssistedSearch(prior, self.sky, self.broadcasts)

    def _give(self, fix: Fix, epoch: Epoch) -> Iterator[Output]:
        """Time never goes back in the output, even if the receiver's idea of it does."""
        if self.last_fix is None or fix.time_ns > self.last_fix.time_ns:
            self.last_fix = fix
            yield from self.broadcasts.take_news()
            yield fix
            if len(epoch.signals):
                yield epoch
