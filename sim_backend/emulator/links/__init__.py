"""The sockets and ptys on which instruments are served."""
