"""What every layer needs: errors, the protocol's numbers, descriptors, logging and deadlines."""
