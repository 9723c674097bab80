"""What an emulated instrument is made of, whatever its language."""
