"""From a source to PCM: its parts, their places in time, and its true length."""
