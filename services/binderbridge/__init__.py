"""Joins two buses over gRPC. `binderctl bridge` runs it; see docs/running/bridge.md."""
