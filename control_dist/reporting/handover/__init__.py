"""The report to hand over: what it says, and the HTML page that holds it."""
