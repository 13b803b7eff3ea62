"""Dead times: exact when sampled, and by Padé approximants in continuous time."""
