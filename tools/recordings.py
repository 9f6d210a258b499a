"""The real recordings with truth that the estimators are judged on."""

from dataclasses import dataclass
from pathlib import Path

from measuring import DATA


@dataclass(frozen=True)
class Recording:
    folder: str
    observations: str
    navigation: str

    @property
    def files(self) -> list[Path]:
        """The observations, then the navigation files."""
        return [path for glob in (self.observations, self.navigation) for path in sorted(self.path.glob(glob))]

    @property
    def path(self) -> Path:
        return DATA / self.folder

    @property
    def truth(self) -> Path:
        return self.path / "truth.csv"


DRIVES = {
    "TST F9P": Recording("drives/hk-tst-2021", "*f9p.obs.gz", "*.nav.gz"),
    "TST M8T": Recording("drives/hk-tst-2021", "*GC.obs.gz", "*.nav.gz"),
    "Berlin": Recording("drives/berlin-potsdamer-2016", "*.obs.gz", "brdc*"),
}
OTHERS = {
    "TST static": Recording("drives/hk-tst-static-2020", "*.obs.gz", "hksc*"),
    "ESBC": Recording("formats/rinex3-hatanaka-esbc", "*MO.crx.gz", "*MN.rnx.gz"),
    "Nagoya": Recording("pairs/nagoya-static-pair-2024", "rover.obs.gz", "base.nav.gz"),
    "Kamakura": Recording("pairs/kamakura-2021", "SEPT*O.gz", "SEPT*P.gz"),
}
