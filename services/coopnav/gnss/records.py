"""Everything that a source can yield and the engine can take."""

from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.positions import PositionSample, SurveyedPosition
from coopnav.gnss.uwb import Anchor, UwbRanges

Record = Epoch | NavigationRecord | PositionSample | SurveyedPosition | UwbRanges | Anchor | PeerEpoch
