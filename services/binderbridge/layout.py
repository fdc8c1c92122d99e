"""The names of the files in a folder of keys."""

AUTHORITY, CERTIFICATE, KEY = "ca.pem", "cert.pem", "key.pem"
# Beside the folders, with another copy of AUTHORITY.
AUTHORITY_KEY = "ca-key.pem"
