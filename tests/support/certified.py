"""Designs whose certificate is under test, however loose it is."""

import control_dist as cd


def certified(design, *arguments, **options):
    """The controller of `h2syn` or `hinfsyn`, even if that refuses it as worse than none."""
    try:
        return design(*arguments, **options)
    except cd.SynthesisError as error:
        if "worse than none" not in str(error):
            raise
        return error.controller
