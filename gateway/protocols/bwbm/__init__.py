"""BWBM boards, through their 7F frames."""
