"""Writes R's saved form of a tree of JSON, so that no binary file need be kept.

A node has `numbers`, `strings` or `items`. Its other keys are attributes.
"""

import struct

import numpy as np

HEAD = b"X\n" + struct.pack(">3i", 2, 0x40300, 0x20300)
_CONTENT = {"numbers": 14, "strings": 16, "items": 19}
END = struct.pack(">i", 254)


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def _text(text):
    return integers(0x8009, len(text.encode())) + text.encode()


def pairs(named):
    cells = (integers(0x402, 1) + _text(name) + written(node) for name, node in named.items())
    return b"".join(cells) + END


def written(node):
    ((kind, values),) = ((key, node[key]) for key in _CONTENT if key in node)
    if kind == "numbers":
        body = np.array(values, float).astype(">f8").tobytes()
    else:
        body = b"".join(map(_text if kind == "strings" else written, values))
    attributes = {
        key: {"numbers" if key == "dim" else "strings": each}
        for key, each in node.items()
        if key != kind
    }
    head = integers(_CONTENT[kind] | 0x200 * bool(attributes), len(values))
    return head + body + (pairs(attributes) if attributes else b"")


def rds(node):
    return HEAD + written(node)


def workspace(**named):
    return b"RDX2\n" + HEAD + pairs(named)
