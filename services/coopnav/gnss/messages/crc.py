"""CRC-24Q, which guards the modern navigation messages and RTCM 3 (IS-GPS-200, 30.3.5.1)."""

_POLYNOMIAL = 0x1864CFB


def _remainder_of(byte: int) -> int:
    remainder = byte << 16
    for _ in range(8):
        remainder = remainder << 1 ^ _POLYNOMIAL * (remainder >> 23)
    return remainder


CRC24Q_TABLE = tuple(map(_remainder_of, range(256)))


def crc24q(message: int, length: int) -> int:
    """Zero for a message that ends in its own check bits."""
    remainder = 0
    for byte in message.to_bytes((length + 7) // 8):
        remainder = (remainder << 8 & 0xFFFFFF) ^ CRC24Q_TABLE[remainder >> 16 ^ byte]
    return remainder
