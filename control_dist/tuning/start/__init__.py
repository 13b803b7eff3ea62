"""Where a search begins: natural units, local controllers, and messages to ignore."""
