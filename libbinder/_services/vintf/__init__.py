"""Reads VINTF manifests: for servicemanager, and for whoever checks them before starting it."""
