"""Where the bytes of a media file come from."""
