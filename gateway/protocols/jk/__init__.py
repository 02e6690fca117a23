"""JK boards, through their 4E 57 serial protocol."""
