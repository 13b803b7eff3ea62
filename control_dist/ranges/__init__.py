"""Plants whose parameters lie in ranges: their worst cases, and the proof that all are stable."""
