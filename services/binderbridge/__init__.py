"""Joins two buses over gRPC. `binderctl bridge` runs it, and docs/bridge.md describes it."""
