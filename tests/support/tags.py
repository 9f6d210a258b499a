"""What UWB devices send."""


def lec_line(ranges_m):
    """A DWM1001's line for a mapping from anchor id to range."""
    anchors = (f",AN{at},{name},0.00,0.00,0.00,{range_m:.2f}" for at, (name, range_m) in enumerate(ranges_m.items()))
    return f"DIST,{len(ranges_m)}{''.join(anchors)}\r\n"


def tag_frame(clock_ms, ranges_m):
    """Nooploop's tag frame 0, for the anchors from 0 up."""
    frame = bytearray(b"\x55\x01\x01\x02".ljust(127, b"\0"))
    for at, range_m in enumerate(ranges_m):
        frame[22 + 3 * at : 25 + 3 * at] = round(range_m * 1000).to_bytes(3, "little")
    frame[108:112] = clock_ms.to_bytes(4, "little")
    return bytes(frame) + bytes([sum(frame) % 256])
