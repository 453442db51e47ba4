"""The long-lived process: it runs a site and its connections, and reports on them."""
