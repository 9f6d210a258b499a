"""Compiling the receiver's kernels into the cache on disk, by running them."""

from collections import deque
from collections.abc import Iterable

from coopnav.receiver.assisted import Assistance
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import MODES, Settings
from coopnav.simulator.radio import Radio
from coopnav.simulator.samples import SampleScenario, simulate_samples

_SECONDS = 0.5


def warm(modes: Iterable[str] = MODES) -> None:
    scenario = SampleScenario(seconds=_SECONDS, radio=Radio("ri8", 8e6, 2e6))
    pieces = list(simulate_samples(scenario))
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    for mode in modes:
        deque(Reception("the warm-up", scenario.radio.sampling, pieces, Settings(mode=mode), assistance), maxlen=0)
