"""Starting processes that leave nothing behind, and a bus made of them."""
