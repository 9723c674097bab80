"""One file for each family of instruments. `drivers.registry` names them."""
