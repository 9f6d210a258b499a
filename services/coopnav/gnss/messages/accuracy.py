"""The accuracy indices of the navigation messages, in metres as RINEX writes them."""

_NO_PROMISE_M = -1.0


def range_accuracy_m(index: int) -> float:
    """The nominal URA of GPS, QZSS and BeiDou (IS-GPS-200, 20.3.3.3.1.3)."""
    return round(2 ** (1 + index / 2), 1) if index <= 6 else float(2 ** (index - 2))


def cnav_accuracy_m(index: int) -> float:
    """The same scale, continued below 2 m (IS-GPS-200, 30.3.3.1.1.4). Its two ends predict nothing."""
    return max(range_accuracy_m(index), 0.1) if -16 < index < 15 else range_accuracy_m(15)


def galileo_accuracy_m(index: int) -> float:
    """SISA (Galileo OS SIS ICD, 5.1.12)."""
    for first, start_m, step_m in ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01)):
        if first <= index <= 125:
            return round(start_m + (index - first) * step_m, 2)
    return _NO_PROMISE_M
