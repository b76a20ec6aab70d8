"""The growth model of Valle (2011), Appendix A: its updates and its chains."""
