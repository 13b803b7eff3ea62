"""Networks and controllers as files. Internal."""
