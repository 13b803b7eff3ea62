"""Dense systems, and their Lyapunov and Riccati equations. Internal."""
