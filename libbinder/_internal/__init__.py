"""All that servicemanager, binderctl and mediaserver may use beyond libbinder's public names.

It is not for users, and may change in any release. Each topic is a module, so that a program loads
only what it needs.
"""
