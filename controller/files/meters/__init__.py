"""What meters and inverters export, from its channels to one site's load and solar."""
