"""One file for each family of instruments. `drivers.instruments.registry` names them."""
