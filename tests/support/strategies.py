"""What property tests draw.

Hypothesis mixes the constants of all modules imported so far into its large integers and floats.
A seeded run would then depend on the tests before it, so these are made of small draws.
"""

from hypothesis import strategies as st

seeds = st.tuples(*[st.booleans()] * 32).map(lambda bits: sum(b << k for k, b in enumerate(bits)))
timebases = st.sampled_from([0, 0.1])
decades = st.integers(-40, 40).map(lambda tenths: tenths / 10)
