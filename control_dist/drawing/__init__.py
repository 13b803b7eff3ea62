"""Pictures of plain arrays. Nothing here knows of networks or controllers."""
