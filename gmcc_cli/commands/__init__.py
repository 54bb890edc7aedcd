"""One module a subcommand: parse, call, print. NumPy loads only once a command runs."""
