"""Reading and checking the systems, graphs and numbers that users give. Internal."""
