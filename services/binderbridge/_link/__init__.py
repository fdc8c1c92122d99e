"""What both ends do for one peer. It knows nothing of gRPC, and only trades messages of bytes.

A link's state belongs to the event loop. Other threads reach it through `Wire.post`.
"""
