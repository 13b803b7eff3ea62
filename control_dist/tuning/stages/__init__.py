"""From a request to a controller: start, stabilise, descend, check."""
