"""Market prices as users have them: in files, on an operator's web site, and live."""
