"""The commands that make a u-blox receiver send raw measurements and navigation bits."""

from pyubx2 import SET, SET_LAYER_RAM, TXN_NONE, UBXMessage

_RXM, _RAWX, _SFRBX = 0x02, 0x15, 0x13


def raw_output_commands() -> bytes:
    """For generation 8 and earlier, then for later ones; a receiver refuses those that it does not know.

    They change only its RAM, so a power cycle undoes them.
    """
    messages = [UBXMessage("CFG", "CFG-MSG", SET, payload=bytes([_RXM, message, 1])) for message in (_RAWX, _SFRBX)]
    for port in ("USB", "UART1", "UART2"):  # one at a time, because a port that is missing voids the whole command
        keys = (f"CFG_{port}OUTPROT_UBX", f"CFG_MSGOUT_UBX_RXM_RAWX_{port}", f"CFG_MSGOUT_UBX_RXM_SFRBX_{port}")
        messages.append(UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, [(key, 1) for key in keys]))
    return b"".join(message.serialize() for message in messages)
