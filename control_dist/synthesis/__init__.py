"""The convex routes to a controller. Internal."""
