"""What a protocol is written with."""
