"""Networks, their buffers, and the one trainer."""
