"""A problem on one mesh: its checks, its effective medium and its macro system."""
