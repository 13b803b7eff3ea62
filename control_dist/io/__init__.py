"""Networks and controllers as files, and controllers as C. Internal."""
