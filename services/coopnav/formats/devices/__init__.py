"""What receivers send, in any mixture: UBX, RTCM 3, SBF and NMEA."""
