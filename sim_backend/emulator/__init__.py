"""An emulated rack: instruments that speak their own languages, wired to a simulated chip."""
