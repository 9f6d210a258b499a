"""The rows of the cloud: east, north, up and clock bias, the rate of each, and while anchors are in range four more."""

BIAS, VELOCITY, DRIFT, SIZE = 3, 4, 7, 8
PLACE, MOTION = slice(0, VELOCITY), slice(VELOCITY, SIZE)

ACCELERATION, RANGE_BIAS, RANGING_SIZE = 8, 11, 12
