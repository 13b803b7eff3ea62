"""The optimal controller that sees every measurement. Internal."""
