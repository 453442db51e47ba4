"""`bess setup`: the pages that write a site's settings, try them, and take it live."""
