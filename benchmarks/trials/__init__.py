"""Plants, forecasters and scores that owe nothing to the package, and judge its defaults."""
