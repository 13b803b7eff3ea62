"""Designs that take several searches, each from the last: messages, links, sites and pieces."""
